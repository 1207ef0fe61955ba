"""No problem falls between feasible and infeasible for the rounding that its data inherits."""

import re

import numpy as np
import pytest

import lpx
from tests.support import inherited
from tests.support.inherited import MARGINALS, MODELS

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]


def assert_optimal(solution, best, most_steps, error=1e-8):
    assert solution.success.all(), solution
    np.testing.assert_allclose(solution.objective, best, rtol=error, atol=error / 100)
    assert solution.iterations.max() <= most_steps


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("vertex", [False, True])
@pytest.mark.parametrize("kind", MARGINALS)
def test_transport_with_tiny_masses(kind, vertex, seed):
    rng = np.random.default_rng(seed)
    for bins in (5, 12, 20 + 4 * seed):
        usual = inherited.transport(rng.dirichlet(np.ones(bins), (32, 2)))[0]
        usual = lpx.solve(usual, method="dual-simplex").iterations.max()
        problem, best = inherited.transport(MARGINALS[kind](rng, 32, 2, bins))
        assert_optimal(lpx.solve(problem, vertex=vertex), best, 40 + 4 * usual)


def test_the_known_cases_on_both_engines(engine):
    rng = np.random.default_rng(0)
    problem, best = inherited.transport(inherited.bells(12, 0.05, rng.uniform(0.2, 0.8, (32, 2))))
    assert_optimal(lpx.solve(problem, engine=engine), best, 100)
    centres = rng.uniform(0.3, 0.7, (64, 1)) + np.array([0, 0.002])
    problem, best = inherited.flow(inherited.bells(16, 0.15, centres))
    assert_optimal(lpx.solve(problem, engine=engine), best, 50)
    first = lpx.solve(problem := inherited.least_fuel(24), engine=engine)
    fixed = inherited.with_x_fixed(problem, first, 1.0, rng)
    assert_optimal(lpx.solve(fixed, engine=engine), first.objective, 100)


def test_linprog_between_bells_of_sixty_bins():
    problem, best = inherited.transport(inherited.bells(60, 0.05, [[0.3, 0.65]]))
    result = lpx.linprog(problem.c, A_eq=problem.A, b_eq=problem.row_lower[0])
    assert result.success and result.fun == pytest.approx(best[0]) and result.nit < 400


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("shift", [0.1, 2e-3, 1e-6])
@pytest.mark.parametrize("width", [0.03, 0.15])
def test_a_flow_between_normalised_histograms(width, shift, seed):
    centres = np.random.default_rng(seed).uniform(0.3, 0.7, (64, 1)) + np.array([0, shift])
    problem, best = inherited.flow(inherited.bells(16 + 8 * seed, width, centres))
    assert_optimal(lpx.solve(problem), best, 60 + 16 * seed)


@pytest.mark.parametrize("build", [inherited.transport, inherited.flow])
@pytest.mark.parametrize("kind", MARGINALS)
def test_marginals_that_were_normalised_in_float32(kind, build):
    pairs = MARGINALS[kind](np.random.default_rng(0), 32, 2, 10).astype(np.float32)
    # Where the two are all but equal, their difference is tiny data, and not rounding.
    pairs = pairs[abs(pairs[:, 0] - pairs[:, 1]).max(axis=1) > 0.01]
    problem, best = build(pairs / pairs.sum(axis=-1, keepdims=True))
    assert_optimal(lpx.solve(problem), best, 100, error=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("vertex", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_any_part_of_x_fixed_at_an_earlier_answer(model, vertex, seed):
    problem, rng = MODELS[model](24), np.random.default_rng(seed)
    first = lpx.solve(problem, vertex=vertex)
    for share in (0.2, 0.5, 0.9, 1.0):
        again = lpx.solve(inherited.with_x_fixed(problem, first, share, rng))
        assert_optimal(again, first.objective, 2 * sum(problem.A.shape[-2:]) + 60, error=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("as_bound", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_an_earlier_optimum_as_a_constraint(model, as_bound, seed):
    problem, rng = MODELS[model](24), np.random.default_rng(seed)
    for vertex in (False, True):
        first = lpx.solve(problem, vertex=vertex)
        second = lpx.solve(inherited.with_optimum_kept(problem, first, as_bound, rng))
        assert second.success.all(), second
        kept = (problem.c * second.x[:, :-1]).sum(axis=1)
        np.testing.assert_allclose(kept, first.objective, rtol=1e-7, atol=1e-9)
        assert second.iterations.max() <= 2 * sum(problem.A.shape[-2:]) + 60


@pytest.mark.parametrize("miss", [1e-12, 3e-9, 1e-6])
def test_a_narrow_conflict_is_explained_with_an_atol_that_works(miss):
    rows = lpx.Problem([1, 1], [[1, 1], [2, 2]], row_lower=[1 + miss, 0], row_upper=[2, 2])
    for problem in (rows, lpx.Problem([1], [[1]], lower=1 + miss, upper=1)):
        text = lpx.solve(problem).explain(problem)
        assert 0.3 * miss < float(re.search(r"by only (\S+)\. ", text)[1]) < 1.1 * miss
        assert lpx.solve(problem, atol=float(re.search(r"atol=(\S+)", text)[1])).success


def test_a_wide_conflict_is_not_put_down_to_rounding():
    problem = lpx.Problem([1, 1], [[1, 1]], row_lower=3, upper=1)
    assert "atol" not in lpx.solve(problem).explain(problem)
