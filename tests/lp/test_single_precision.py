"""A float32 claim is within 1e-3 of the optimum of the numbers that were given."""

from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np
import pytest
from scipy import sparse

import lpx
from lpx._backends.portable import precision
from tests.support.exact import exact_solve
from tests.support.inherited import minimax_trend
from tests.support.needs import need
from tests.support.reference import FIELDS, fields_of
from tests.support.stages import logged

TRENDS = [*product([0.0, 10.0, 100.0, 1990.0], [2, 3], [4, 6, 9])]
# On these the bound is small at a wrong answer, which a lost reduced cost alone gives away.
TRENDS += [(1e4, 2, 2), (1e4, 2, 8), (1e4, 3, 8), (1990.0, 3, 12)]


def exact_optimum(problem):
    fields, (m, n) = fields_of(problem), problem.A.shape
    sizes = {"c": n, "A": (m, n), "row_lower": m, "row_upper": m, "lower": n, "upper": n}
    return exact_solve(*(np.broadcast_to(fields[k], sizes[k]).astype(float) for k in FIELDS))[1]


def stacked(problems):
    A, b = (np.stack([getattr(p, name) for p in problems]) for name in ("A", "row_upper"))
    return replace(problems[0], A=A, row_upper=b)


def test_a_trend_over_calendar_years_on_every_backend(runner):
    solution = runner.solve(stacked([minimax_trend(1990.0, 3, 6)] * 2))
    assert solution.success.all() and solution.objective.dtype == np.float32
    np.testing.assert_allclose(solution.objective, 0.091673, rtol=1e-4)


@pytest.mark.parametrize("engine", ["auto", pytest.param("array", marks=pytest.mark.slow)])
def test_under_jit_with_x64_off(engine):
    jax = need("jax")
    problem = stacked([minimax_trend(year, 3, 6) for year in (1990.0, -18.0)])
    with jax.enable_x64(False):
        solution = jax.jit(lambda A: lpx.solve(replace(problem, A=A), engine=engine))(problem.A)
    assert solution.success.all() and solution.x.dtype == np.float32
    np.testing.assert_allclose(solution.objective, [*map(exact_optimum, problem)], rtol=1e-3)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("method", ["auto", "interior-point", "dual-simplex", "penalty"])
def test_vandermonde_rows(method, split):
    for degree in (2, 3):
        cases = [case for case in TRENDS if case[1] == degree]
        problems = [minimax_trend(*case, split) for case in cases]
        best = np.array([_best(*case) for case in cases])
        together = lpx.solve(stacked(problems), method=method)
        alone = lpx.solve_each(problems, method=method)
        for found in (together, alone):
            status, value, gap = (
                np.array([getattr(s, k) for s in found]) for k in ("status", "objective", "gap")
            )
            assert np.isin(status, (0,) if method == "auto" else (0, 1, 4)).all()
            error = abs(value - best)[status == 0]
            assert (error <= 1e-3 * np.maximum(best, 0.5)[status == 0]).all()
            assert (gap[status == 0] <= 1e-3).all()


_optima = {}


def _best(*case):
    if case not in _optima:
        _optima[case] = exact_optimum(minimax_trend(*case))
    return _optima[case]


def test_without_float64_there_is_no_claim():
    problem = stacked([minimax_trend(year, 3, 6) for year in (1990.0, -18.0)])
    with mock.patch.object(precision, "_has_double", lambda _: False):
        solution = lpx.solve(problem)
    assert solution.status.tolist() == [4, 0]


def test_ordinary_members_stay_in_float32():
    problem = lpx.random_problem(10, 30, 1000)
    single = {name: np.float32(values) for name, values in fields_of(problem).items()}
    with logged() as stages:
        assert lpx.solve(lpx.Problem(**single)).success.all()
    assert stages[0].members_left < 100


def test_rounded_costs_do_not_make_an_open_face_unbounded():
    rng = np.random.default_rng(0)
    A, y = np.float32(rng.standard_normal((200, 3, 6))), np.float32(rng.random((200, 1, 3)))
    b = np.float32(rng.standard_normal((200, 3)))
    solution = lpx.solve(lpx.Problem((y @ A)[:, 0], A, b, b, lower=-np.inf))
    assert solution.success.all()
    np.testing.assert_allclose(solution.objective, (y[:, 0] * b).sum(axis=1), atol=1e-3)


def test_gap_counts_what_rounding_of_the_data_adds():
    """The objective is a difference of two values near 1e9, and its duals are exact."""
    problem = lpx.Problem([1, -1], [[1, 0], [0, 1]], [1e9 + 1, 0], [np.inf, 1e9])
    solution = lpx.solve(problem)
    assert solution.success and solution.objective == 1 and 1e-7 < solution.gap < 1e-5


def _held_in(form, problem):
    """With a block of idle columns, so that the matrix is sparse."""
    A = np.c_[problem.A, np.zeros((72, 300), np.float32)]
    c, last = np.r_[problem.c, np.zeros(300, np.float32)], np.float32([[-1], [-1]])
    matrices = {
        "dense": A,
        "sparse": sparse.csr_array(A),
        "patched": lpx.Patched(A, [0], [4], last),
        "patched sparse": lpx.Patched(sparse.csr_array(A), [0], [4], last),
    }
    return replace(problem, c=c, A=matrices[form], row_upper=np.stack([problem.row_upper] * 2))


@pytest.mark.parametrize("jitted", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("form", ["dense", "sparse", "patched", "patched sparse"])
def test_any_form_of_matrix_reaches_float64(form, jitted):
    problem = _held_in(form, minimax_trend(1990.0, 3, 6))

    def optimum(limits):
        return lpx.solve(replace(problem, row_upper=limits)).objective

    with need("jax").enable_x64(False) if jitted else nullcontext():
        found = (need("jax").jit(optimum) if jitted else optimum)(problem.row_upper)
    np.testing.assert_allclose(found, 0.091673, rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"keep": ()}, {"vertex": True}, {"history": True}, {"max_iter": 500}],
    ids=lambda options: next(iter(options)),
)
def test_options_hold_in_float64(options):
    problem = stacked([minimax_trend(year, 3, 6) for year in (-18.0, 1990.0, 1990.0)])
    solution = lpx.solve(problem, **options)
    assert solution.success.all() and (solution.x is None) == ("keep" in options)
    np.testing.assert_allclose(solution.objective[1:], 0.091673, rtol=1e-4)
    if "vertex" in options:
        assert ((solution.basis == 0).sum(axis=1) == 72).all()


def test_a_chunk_of_a_dask_array_reaches_float64():
    problem = stacked([minimax_trend(year, 3, 6) for year in (-18.0, 1990.0, 1990.0)])
    A = need("dask.array").from_array(problem.A, chunks=(2, -1, -1))
    objective = lpx.solve(replace(problem, A=A)).objective.compute()
    np.testing.assert_allclose(objective[1:], 0.091673, rtol=1e-4)


@pytest.mark.slow
def test_gradients_of_a_member_that_needed_float64():
    jax, problem = need("jax"), minimax_trend(1990.0, 3, 6)
    with jax.enable_x64(False):
        gradient = jax.grad(lambda b: lpx.solve(replace(problem, row_upper=b)).objective)
        found = jax.jit(jax.vmap(gradient))(np.stack([problem.row_upper] * 3))
    np.testing.assert_allclose(found[2], lpx.solve(problem).row_dual, atol=1e-4)
