"""The papers' own claims."""

from dataclasses import replace

import numpy as np
import pytest

import lpx
from bench import paper_problems
from lpx._core.libraries import to_numpy
from tests.support.checks import assert_agrees, assert_vertices

INF = np.inf


def convergence_order(errors, floor, ceiling=1e-2):
    """The median of log e[k+1] / log e[k], over the steps between the ceiling and rounding."""
    before, after = errors[:, :-1], errors[:, 1:]
    usable = (before < ceiling) & (after > floor) & (after < before)
    last = usable & (np.cumsum(usable[:, ::-1], axis=1)[:, ::-1] == 1)
    assert last.sum() >= 10
    return np.median(np.log(after[last]) / np.log(before[last]))


def test_coleman_li_converges_quadratically():
    problem = paper_problems.centred_boxed(10, 50, 60)
    solution = lpx.solve(
        problem, method=lpx.AffineScaling(finish=False), tol=1e-13, max_iter=40, history=True
    )
    assert convergence_order(solution.history.measure, floor=1e-14, ceiling=1e-4) > 1.7


@pytest.mark.parametrize("finish", [True, False])
def test_affine_scaling_takes_about_the_papers_steps_and_fewer_than_primal_affine(finish):
    printed = {(10, 50): 11, (30, 50): 11, (30, 100): 18, (60, 100): 12, (20, 200): 17}
    steps = []
    for m, n in printed:
        problem = paper_problems.centred_boxed(m, n, 10)
        methods = lpx.AffineScaling(finish=finish), lpx.PrimalAffine(finish=finish)
        solutions = [lpx.solve(problem, method=method, engine="array") for method in methods]
        assert all(solution.success.all() for solution in solutions)
        steps.append([solution.iterations.mean() for solution in solutions])
    own, primal = np.mean(steps, axis=0)
    assert own <= 1.25 * np.mean(list(printed.values()))
    assert own < primal


def test_the_curved_search_converges_quadratically():
    problem = lpx.random_problem(5, 12, 60)
    solution = lpx.solve_smoothed(problem, 0.5, method=lpx.Entropic(first_mu=0), history=True)
    assert convergence_order(solution.history.measure, floor=1e-13) > 1.7


@pytest.mark.parametrize(
    ("m", "n", "printed"),
    [
        (10, 30, 14.3),
        (25, 100, 35.5),
        (50, 150, 45.0),
        (100, 300, 57.0),
        pytest.param(300, 1000, 64.3, marks=pytest.mark.slow),
    ],
)
def test_fang_and_tsaos_table(m, n, printed):
    problem, method = paper_problems.fang_tsao(m, n, 4), lpx.Entropic(first_mu=0)
    solution = lpx.solve_smoothed(problem, 1e-3, method=method, tol=1e-5, engine="array")
    assert solution.success.all()
    assert solution.iterations.mean() <= 1.25 * printed


@pytest.mark.parametrize("bound", [1e4, pytest.param(1e6, marks=pytest.mark.slow)])
def test_a_shrinking_mu_is_steady_beside_a_loose_bound(bound):
    problem = paper_problems.fang_tsao(100, 300, 12, bound)
    assert_agrees(lpx.solve(problem, method="entropic", engine="array"), problem)


@pytest.mark.parametrize(("intervals", "printed"), [(100, 9), (200, 8), (400, 9), (600, 9)])
def test_the_nudge_does_not_swamp_a_close_fit(intervals, printed):
    problem = paper_problems.polynomial_fit(np.sin, 6, intervals)
    solution = lpx.solve(problem, method="affine-scaling", engine="array")
    assert solution.success.all() and solution.iterations <= printed + 3


@pytest.mark.parametrize("method", ["interior-point", "affine-scaling", "dual-simplex"])
def test_a_long_sum_is_certified_without_refinement(method):
    rng = np.random.default_rng(0)
    design = np.vander(np.linspace(0, 1, 2000), 5).T
    problem = paper_problems.l1_fit(design, rng.standard_normal((4, 2000)))
    assert_agrees(lpx.solve(problem, method=method), problem)


def test_the_nudge_frees_a_start_whose_residuals_vanish():
    """Most observations lie on the least-squares line, or all do."""
    design = np.stack([np.ones(9), np.arange(9.0)])
    outliers = np.array([[0.0] * 9, [1, -2, 1, 0, 0, 0, 0, 0, 0], [0, 0, 0, 1, -2, 1, 0, 0, 0]])
    problem = paper_problems.l1_fit(design, 1 + 2 * design[1] + outliers)
    assert_agrees(lpx.solve(problem, method="affine-scaling", engine="array"), problem)


def test_the_indicator_converges_cubically():
    A, x, vertex = paper_problems.near_vertices(10, 20, 0.7, 100)
    errors = [np.linalg.norm(lpx.indicator(A, x, k) - (vertex != 0), axis=1) for k in range(1, 6)]
    assert convergence_order(np.transpose(errors), floor=1e-13, ceiling=0.05) > 2.7


def test_the_indicator_is_the_diagonal_of_a_projection(runner):
    A, x, _ = paper_problems.near_vertices(4, 9, 0.01, 30)
    A[:, 3] = A[:, 0] - A[:, 1]
    weighted = A * x[:, None, :] ** 2
    expected = np.einsum("kii->ki", np.linalg.pinv(weighted, rcond=1e-12) @ weighted)
    found = lpx.indicator(runner.convert(A), runner.convert(x), 1, engine=runner.engine)
    np.testing.assert_allclose(to_numpy(found), expected, atol=1e-8)


def test_the_indicator_stops_by_itself_from_either_side():
    problem = lpx.random_problem(5, 12, 20)
    solution = lpx.solve(problem, vertex=True)
    support = solution.basis[:, :12] == 0
    np.testing.assert_allclose(lpx.indicator(problem.A, solution.x + 1e-6), support, atol=2e-8)
    np.testing.assert_allclose(
        lpx.indicator(problem.A, solution.reduced_cost, dual=True), support, atol=2e-8
    )


def test_locate_vertex_from_a_rough_answer(engine):
    problem = lpx.random_problem(8, 12, 60, family="mixed")
    rough = lpx.solve(problem).x + 1e-5 * np.random.default_rng(0).standard_normal((60, 12))
    near, far = (
        lpx.locate_vertex(problem, x, engine=engine) for x in (rough, np.full((60, 12), np.nan))
    )
    for solution in (near, far):
        assert_agrees(solution, problem)
        assert_vertices(solution, problem)
    assert near.iterations.mean() < 0.5


def test_smoothing_matches_the_closed_form_on_a_simplex(runner):
    c = np.random.default_rng(0).standard_normal((20, 5))
    solution = runner.solve(lpx.Problem(c, np.ones((1, 5)), 1, 1), 0.3, function=lpx.solve_smoothed)
    weights = np.exp(-c / 0.3)
    np.testing.assert_allclose(solution.x, weights / weights.sum(axis=1, keepdims=True), atol=1e-10)
    np.testing.assert_allclose(solution.objective, -0.3 * np.log(weights.sum(axis=1)), atol=1e-10)
    assert solution.success.all()


def test_theorems_5_and_6():
    problem = paper_problems.fang_tsao(5, 15, 6, bound=8)
    optimum, mus = lpx.solve(problem).objective, np.logspace(0, -4, 9)
    smoothed = lpx.solve_smoothed(problem, mus[:, None])
    costs = np.sum(problem.c * smoothed.x, axis=-1)
    assert smoothed.success.all()
    assert (np.diff(costs, axis=0) <= 1e-9).all()
    for epsilon in (1.0, 1e-2):
        x = lpx.solve_smoothed(problem, lpx.Entropic.mu_for(epsilon, 15, 8)).x
        assert (np.abs(np.sum(problem.c * x, axis=-1) - optimum) <= epsilon).all()


def test_a_smoothed_status_speaks_of_the_smoothed_problem(engine):
    problem = lpx.random_problem(6, 8, 80, family="any")
    plain, smoothed = lpx.solve(problem), lpx.solve_smoothed(problem, 1.0, engine=engine)
    assert (plain.status == 3).any()
    np.testing.assert_array_equal(smoothed.status, np.where(plain.status == 2, 2, 0))


def test_conns_worked_example():
    problem = lpx.Problem([0.5, 1], [[-1, 1], [1, 1], [0, -1]], [0, 0, -2], lower=-INF)
    solution = lpx.solve(problem, method=lpx.Penalty(start=[1, 1.5]), history=True)
    np.testing.assert_allclose(solution.history.x, [[1, 1.5], [1 / 6, -1 / 6], [0, 0]], atol=1e-12)
    assert solution.success


PIVOTING = [
    lpx.Penalty(1),
    lpx.Penalty(2),
    lpx.Penalty(1, mu=0),
    lpx.ActiveSet("A"),
    lpx.ActiveSet("B"),
]


@pytest.mark.parametrize("method", PIVOTING, ids=str)
def test_no_cycling(method):
    A = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    beale = lpx.solve(lpx.Problem([-0.75, 150, -0.02, 6], A, row_upper=[0, 0, 1]), method=method)
    assert beale.objective == pytest.approx(-0.05, abs=1e-12)
    assert beale.iterations < 10
    degenerate = paper_problems.dax(8, 10, degenerate=True)
    solution = lpx.solve(degenerate, method=replace(method, start=np.ones(20)), engine="array")
    assert_agrees(solution, degenerate)
    assert solution.iterations.max() < 100


def test_published_regressions(data, engine):
    with np.load(data / "workloads/engel.npz") as engel:
        X, y = engel["income"][:, None], engel["foodexp"]
        fit = lpx.quantile_regression(X, y, engel["taus"], intercept=True, engine=engine)
        np.testing.assert_allclose(fit.coef, engel["published_coef"], atol=1e-3)
        np.testing.assert_allclose(fit.loss, engel["highs_loss"], rtol=1e-8)
    with np.load(data / "workloads/stackloss.npz") as plant:
        fit = lpx.quantile_regression(plant["X"], plant["y"], intercept=True, engine=engine)
        np.testing.assert_allclose(fit.coef, plant["published_l1_coef"], atol=1e-7)


def test_quantile_regression_over_data_sets_and_quantiles_with_ties():
    y = np.random.default_rng(0).integers(0, 6, (30, 21))
    levels = np.array([0.25, 0.5, 0.75])
    fit = lpx.quantile_regression(np.ones((21, 1)), y, levels[:, None])
    assert fit.success.all()
    np.testing.assert_allclose(fit.coef[..., 0], np.quantile(y, levels, axis=1), atol=1e-7)
    with pytest.raises(ValueError, match="between 0 and 1"):
        lpx.quantile_regression(np.ones((21, 1)), y, 50)
