"""Presolve finds the whole problem's basis from a smaller one's."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import lpx
from bench import textbook_models
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.layouts import as_sparse_models
from tests.support.reference import fields_of
from tests.support.stages import logged

INF = np.inf


def with_bounds_as_rows(problem, rng, copies=1):
    """In any units and of either sign. Further copies are looser. Half the fixed columns stay."""
    own, rows = fields_of(problem), []
    stays = (own["lower"] == own["upper"]) & (rng.random(n := len(own["c"])) < 0.5)
    for slack in rng.permutation(copies):
        factor = (10.0 ** rng.uniform(-2, 2, n) * rng.choice([-1, 1], n))[~stays]
        ends = np.sort(
            [(own["lower"][~stays] - slack) * factor, (own["upper"][~stays] + slack) * factor], 0
        )
        rows.append((sparse.eye_array(n, format="csr")[~stays] * factor[:, None], *ends))
    blocks, *limits = zip(
        (sparse.csr_array(own["A"]), own["row_lower"], own["row_upper"]), *rows, strict=True
    )
    bounds = np.where(stays, own["lower"], -INF), np.where(stays, own["upper"], INF)
    return lpx.Problem(
        own["c"], sparse.vstack(blocks), *map(np.hstack, limits), *bounds, maximize=problem.maximize
    )


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("copies", [1, 3])
def test_the_smaller_problems_basis_is_optimal_for_the_whole(copies, maximize):
    rng = np.random.default_rng(0)
    for member in lpx.random_problem(8, 14, 20, family="boxed"):
        own = fields_of(member)
        x, fixed = lpx.solve(member).x, rng.random(14) < 0.2
        lower, upper = (np.where(fixed, x, own[side]) for side in ("lower", "upper"))
        member = replace(member, lower=lower, upper=upper, maximize=maximize)
        problem = with_bounds_as_rows(member, rng, copies)
        with as_sparse_models(), logged() as stages:
            solution, plain = lpx.solve(problem, vertex=True), lpx.solve(member, vertex=True)
        assert [stage.method for stage in stages[:2]] == ["sparse dual simplex", "sparse crossover"]
        assert solution.objective == pytest.approx(plain.objective)
        assert 0 < solution.iterations <= plain.iterations + 6
        assert_vertices(solution, problem)
        np.testing.assert_allclose(
            problem.c - problem.A.T @ solution.row_dual, solution.reduced_cost, atol=1e-9
        )


def test_every_status_is_proved_on_the_callers_rows():
    rng, statuses = np.random.default_rng(0), set()
    for member in lpx.random_problem(6, 9, 150, family="any"):
        problem = with_bounds_as_rows(member, rng, copies=2)
        with as_sparse_models():
            solution = lpx.solve(problem)
        assert solution.status == lpx.solve(member).status
        assert solution.farkas.shape == problem.A.shape[:1]
        statuses.add(int(solution.status))
    assert statuses == {0, 2, 3}


@pytest.mark.parametrize("miss", [1e-17, 1e-3, np.nan])
def test_rows_of_one_entry_that_conflict(miss):
    problem = with_bounds_as_rows(
        lpx.Problem(**textbook_models.battery(40)), np.random.default_rng(0)
    )
    A = sparse.vstack([problem.A, 3 * sparse.eye_array(1, problem.A.shape[1])])
    limits = np.r_[problem.row_lower, 3 + miss], np.r_[problem.row_upper, INF]
    solution = lpx.solve(
        replace(problem, A=A, row_lower=limits[0], row_upper=limits[1]), vertex=True
    )
    assert solution.status == {1e-17: 0, 1e-3: 2}.get(miss, 5)


def test_a_batch_presolves_once_and_a_solver_at_its_first_call():
    rng = np.random.default_rng(0)
    plain = lpx.Problem(**textbook_models.battery(120))
    problem = with_bounds_as_rows(plain, rng)
    batch = replace(problem, row_upper=problem.row_upper + rng.uniform(0, 0.01, (12, 1)))
    with logged() as stages:
        assert_agrees(lpx.solve(batch), batch)
    assert [stage.members_in for stage in stages] == [1, 1, 12]
    assert lpx.Solver(problem).solve().iterations < 1.3 * lpx.solve(plain, vertex=True).iterations
