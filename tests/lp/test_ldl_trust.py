"""The trust tests again, with the interior-point method first, on the sparse LDLᵀ."""

from unittest import mock

import numpy as np
import pytest

import lpx
from lpx._backends.numpy import sparsity
from lpx._pipeline import dispatch
from tests.lp import test_sparse_trust, test_trust
from tests.support.layouts import as_sparse_models, forced
from tests.support.reference import judge
from tests.support.stages import logged
from tests.support.troublesome import KINDS, troublesome


@pytest.fixture(autouse=True)
def sparse_path():
    with (
        as_sparse_models(),
        forced("general"),
        mock.patch.object(dispatch, "interior_point_pays", lambda *_, **__: True),
        mock.patch.object(sparsity, "useful_pattern", lambda _, b: sparsity.common_pattern(b)),
    ):
        yield


@pytest.mark.parametrize("seed", test_sparse_trust.SEEDS[:3])
def test_disguises(seed):
    test_sparse_trust.test_disguises(seed)


@pytest.mark.parametrize("shape", [(10, 14), (30, 6)])
@pytest.mark.parametrize("kind", KINDS)
def test_troublesome_families(kind, shape):
    fields, clean = troublesome(kind, *shape, 400, seed=1)
    with logged() as stages:
        solution = lpx.solve(lpx.Problem(**fields))
    assert (stages[0].method, stages[0].engine) == ("interior point", "a sparse general kernel")
    wrong, given_up = judge(solution.status, solution.objective, clean)
    assert not wrong.any() and given_up.sum() <= (5 if kind == "everything" else 0)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "everything"])
def test_certificates_hold_in_rational_arithmetic(kind):
    test_trust.test_certificates_hold_in_rational_arithmetic(kind)


@pytest.mark.parametrize("shape", [(8, 20), (20, 8)])
def test_the_method_needs_no_pivots_for_plain_problems(shape):
    solution = lpx.solve(lpx.random_problem(*shape, 500, family="any"), method="interior-point")
    assert np.isin(solution.status, (0, 2, 3)).mean() > 0.99


@pytest.mark.parametrize("shape", [(8, 24), (24, 8)])
@pytest.mark.parametrize("method", ["affine-scaling", "primal-affine", "entropic"])
def test_the_papers_methods_do_as_well_as_on_a_dense_factor(method, shape):
    problem = lpx.random_problem(*shape, 200, family="mixed")
    dense, own = (lpx.solve(problem, method=method, engine=e) for e in ("array", "fused"))
    assert own.success.sum() >= dense.success.sum() - 1
    assert own.iterations.mean() < 1.2 * dense.iterations.mean()
