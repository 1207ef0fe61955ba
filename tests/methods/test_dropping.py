"""The interior-point method, finished on a core of a wide problem's columns."""

from functools import partial
from unittest import mock

import numpy as np
import pytest

import lpx
from bench import workloads
from lpx._methods.interior_point import dropping
from lpx._methods.interior_point.core_problem import Core
from lpx._pipeline import dispatch
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.disguises import DISGUISES, disguised
from tests.support.needs import need
from tests.support.reference import fields_of
from tests.support.stages import first_stage_alone
from tests.support.troublesome import KINDS, troublesome

SHAPE = 14, 52


def solved_with_verdicts(problem):
    """Also whether each member's core held all the columns that it needed."""
    verdicts = []

    def recorded(*arguments, prices_out=Core.prices_out):
        verdicts.append(prices_out(*arguments))
        return verdicts[-1]

    with mock.patch.object(Core, "prices_out", recorded):
        return lpx.solve(problem, engine="array"), verdicts[0][:, 0]


def with_every_kind_of_bound(count=40):
    """Feasible and bounded, with free, fixed, boxed and one-sided columns and rows."""
    (m, n), rng = SHAPE, np.random.default_rng(0)
    A, x = rng.standard_normal((count, m, n)), rng.standard_normal((count, n))
    limits, prices = [], []
    for value in ((A @ x[..., None])[..., 0], x):
        kind = rng.choice(5, value.shape, p=[0.05, 0.15, 0.3, 0.25, 0.25])
        room = rng.uniform(0.1, 1, (2, *value.shape)) * (kind != 1)
        limits += [np.where(np.isin(kind, (0, 4)), -np.inf, value - room[0])]
        limits += [np.where(np.isin(kind, (0, 3)), np.inf, value + room[1])]
        prices += [np.array([0, 1, -1, 1, -1])[kind] * rng.uniform(0.1, 1, value.shape)]
    return lpx.Problem((prices[0][:, None] @ A)[:, 0] + prices[1], A, *limits)


def test_on_every_backend(runner):
    problem = with_every_kind_of_bound()
    on_any_device = mock.patch.multiple(
        dispatch, is_wide_and_dense=lambda _: True, repays_dropping=lambda _: True
    )
    with first_stage_alone(), on_any_device:
        assert_agrees(runner.solve(problem), problem)


@pytest.mark.parametrize("standard", [False, True])
def test_most_members_end_on_their_core(standard):
    fields = workloads.random_standard(*SHAPE, 40)
    problem = lpx.Problem(**fields) if standard else with_every_kind_of_bound()
    solution, held = solved_with_verdicts(problem)
    assert held.mean() > 0.9
    plain = lpx.solve(problem, method="interior-point", engine="array")
    assert abs(solution.iterations.mean() - plain.iterations.mean()) < 0.5
    np.testing.assert_allclose(solution.objective, plain.objective, rtol=2e-8)


def test_a_column_that_was_dropped_too_soon_is_taken_back():
    problem = lpx.Problem(**workloads.random_standard(*SHAPE, 40))
    with first_stage_alone(), mock.patch.multiple(dropping, _GAP_SHARE=10.0, _CLEAR_LEAD=1.0):
        solution, held = solved_with_verdicts(problem)
    assert not held.all()
    assert_agrees(solution, problem)


def test_the_core_names_the_vertex(engine):
    problem = with_every_kind_of_bound()
    with first_stage_alone():
        solution = lpx.solve(problem, vertex=True, engine=engine)
    assert_agrees(solution, problem)
    assert_vertices(solution, problem)


@pytest.mark.slow
def test_a_warm_start_goes_first_under_jit():
    jax, problem = need("jax"), with_every_kind_of_bound()
    solve = partial(lpx.solve, engine="array", warm_start=lpx.solve(problem, keep=["x"]))
    assert jax.eval_shape(solve, problem).x.shape == (40, SHAPE[1])


@pytest.mark.parametrize("engine", ["auto", pytest.param("array", marks=pytest.mark.slow)])
def test_under_jit_and_vmap_with_gradients(engine):
    jax, problem = need("jax"), with_every_kind_of_bound()

    def objective(c, A, *limits):
        return lpx.solve(lpx.Problem(c, A, *limits), engine=engine).objective

    each = jax.jit(jax.vmap(jax.value_and_grad(objective)))
    (values, slopes), expected = each(*fields_of(problem).values()), lpx.solve(problem)
    np.testing.assert_allclose(values, expected.objective, rtol=1e-7)
    np.testing.assert_allclose(slopes, expected.x, atol=1e-5)


def test_every_status():
    fields = workloads.random_standard(*SHAPE, 40)
    fields["A"][10:20, 0], fields["row_lower"][10:20, 0] = abs(fields["A"][10:20, 0]), -1
    fields["c"][20:30], fields["c"][30:, 0] = -1, np.nan
    problem = lpx.Problem(**fields | {"row_upper": fields["row_lower"]})
    solution = lpx.solve(problem)
    np.testing.assert_array_equal(solution.status, np.repeat([0, 2, 3, lpx.Status.INVALID], 10))
    assert_agrees(solution[:30], problem[:30])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_troublesome_families(kind):
    fields, clean = troublesome(kind, *SHAPE, 80, seed=3)
    assert_agrees(
        lpx.solve(lpx.Problem(**fields)), lpx.Problem(**clean), share=0.99, most_exact=800
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", DISGUISES)
def test_disguises(name):
    problems = disguised(name, *SHAPE, 400, 1, 36 - 6 * (name == "wild_units"))
    wrong, given_up = problems.mistakes(lpx.solve(lpx.Problem(**problems.fields), engine="fused"))
    assert not wrong.any()
    assert given_up.mean() <= 0.001
