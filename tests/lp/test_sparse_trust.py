"""The trust tests again, on the sparse LU, and with no dense stage to hide its failures."""

from dataclasses import replace

import numpy as np
import pytest

import lpx
from tests.lp import test_inherited_rounding, test_trust
from tests.lp.test_disguises import _joined, in_disguise
from tests.support.disguises import DISGUISES
from tests.support.inherited import MODELS
from tests.support.layouts import as_sparse_models
from tests.support.reference import judge
from tests.support.troublesome import KINDS, troublesome

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))]


@pytest.fixture(autouse=True)
def sparse_path():
    with as_sparse_models():
        yield


@pytest.mark.parametrize("seed", SEEDS)
def test_disguises(seed):
    """The worst of them are too ill-conditioned for an LU in float64, and are given up."""
    for name in DISGUISES:
        problems = in_disguise(name, 6, 7, 6000 if seed else 1500, seed)
        wrong, given_up = problems.mistakes(lpx.solve(lpx.Problem(**problems.fields)))
        assert not wrong.any(), name
        assert given_up.mean() <= (0.1 if "shear" in name else 0.015), name


def test_the_duals_of_a_singular_basis_excuse_no_reduced_cost():
    """Two opposite rows become active by a pivot on rounding, with duals of 1e11."""
    solution = lpx.solve(lpx.Problem(**in_disguise("both_shears", 6, 7, 6000, 4).fields)[3338])
    assert solution.status in (1, 4) or solution.objective == pytest.approx(-41 / 3)


@pytest.mark.parametrize("varied", [("c",), ("lower", "row_upper"), ("c", "upper")], ids="-".join)
@pytest.mark.parametrize("size", [20, pytest.param(300, marks=pytest.mark.slow)])
def test_disguises_from_other_members_bases(varied, size):
    rng = np.random.default_rng(0)
    for name in DISGUISES:
        problems, found = in_disguise(name, 6, 7, size), []
        for member in lpx.Problem(**problems.fields):
            others = {k: getattr(member, k) * rng.uniform(-1, 2, (8, 1)) for k in varied}
            changed = {k: np.r_[values, [getattr(member, k)]] for k, values in others.items()}
            found.append(lpx.solve(replace(member, **changed), keep=())[-1])
        assert not problems.mistakes(_joined(found))[0].any(), name


@pytest.mark.parametrize("kind", KINDS)
def test_troublesome_families(kind):
    fields, clean = troublesome(kind, 10, 14, 1000, seed=1)
    solution = lpx.solve(lpx.Problem(**fields))
    wrong, given_up = judge(solution.status, solution.objective, clean)
    assert not wrong.any() and given_up.sum() <= (5 if kind == "everything" else 0)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "everything"])
def test_certificates_hold_in_rational_arithmetic(kind):
    test_trust.test_certificates_hold_in_rational_arithmetic(kind)


@pytest.mark.parametrize("model", MODELS)
def test_earlier_answers_as_data(model):
    test_inherited_rounding.test_any_part_of_x_fixed_at_an_earlier_answer(model, False, 0)
    test_inherited_rounding.test_an_earlier_optimum_as_a_constraint(model, True, 0)
