"""The default method, on every backend and engine."""

from dataclasses import replace

import numpy as np
import pytest

import lpx
from bench import workloads
from lpx import Status
from tests.support.checks import assert_agrees, assert_vertices, padded, stacked
from tests.support.reference import fields_of, highs

INF = np.inf
# Most tests share one shape, so that JAX compiles once for them.
M, N, COUNT = 7, 8, 150


def general(seed=0):
    return lpx.random_problem(M, N, COUNT, family="any", seed=seed)


def test_agrees_with_highs_on_every_kind_of_row_bound_and_outcome(runner):
    solution = runner.solve(general())
    assert set(solution.status) == {0, 2, 3}
    assert_agrees(solution, general())


def test_certificates_and_duals_mean_what_they_say(runner):
    problem = general(1)
    solution, f = runner.solve(problem), fields_of(problem)
    best = solution[solution.success]
    z = f["c"][solution.success] - np.einsum("kmn,km->kn", f["A"][solution.success], best.row_dual)
    np.testing.assert_allclose(best.reduced_cost, z, atol=1e-12)
    assert max(best.primal_residual.max(), best.dual_residual.max(), best.gap.max()) <= 1e-8
    assert np.isnan(solution.x[~solution.success]).all()
    assert np.isfinite(solution.farkas[solution.status == 2]).all()
    unbounded = solution.status == 3
    assert (np.sum(solution.ray * f["c"], axis=1)[unbounded] < 0).all()
    assert np.isnan(solution.ray[~unbounded]).all()


@pytest.mark.parametrize("field", ["c", "A", "row_lower", "upper"])
def test_a_nan_member_harms_no_neighbour(runner, field):
    clean = runner.solve(general())
    values = getattr(general(), field).copy()
    values[5].flat[2] = np.nan
    spoilt = runner.solve(replace(general(), **{field: values}))
    assert spoilt.status[5] == Status.INVALID
    assert np.isnan(spoilt.objective[5])
    others = np.arange(COUNT) != 5
    np.testing.assert_array_equal(spoilt.status[others], clean.status[others])
    np.testing.assert_allclose(spoilt.objective[others], clean.objective[others], atol=1e-7)


def test_vertices_on_every_backend(runner):
    solution = runner.solve(general(2), vertex=True)
    assert_agrees(solution, general(2))
    assert_vertices(solution, general(2))


@pytest.mark.parametrize("shape", [(10, 30), (30, 10)])
def test_an_interior_solution_names_its_vertex_with_no_further_step(shape, engine):
    problem = lpx.random_problem(
        *shape, 200, family="boxed" if shape[0] < shape[1] else "inequality"
    )
    plain, vertex = (lpx.solve(problem, engine=engine, vertex=v) for v in (False, True))
    assert np.mean(vertex.iterations == plain.iterations) >= 0.98


def test_an_empty_batch(runner):
    solution = runner.solve(lpx.random_problem(3, 4, (2, 0)), vertex=True)
    assert (solution.x.shape, solution.basis.shape) == ((2, 0, 4), (2, 0, 7))


@pytest.mark.parametrize("method", ["interior-point", "dual-simplex"])
def test_a_batch_equals_its_members_solved_singly(engine, method):
    problem = general()[:19]
    together = lpx.solve(problem, method=method, engine=engine)
    for k, member in enumerate(together):
        alone = lpx.solve(problem[k], method=method, engine=engine)
        assert alone.status == member.status
        np.testing.assert_allclose(alone.x, member.x, atol=1e-7 if engine == "array" else 0)


def test_status_and_objective_are_the_same_alone_though_auto_changes_method(engine):
    problem = general()[:19]
    for k, member in enumerate(lpx.solve(problem, engine=engine)):
        alone = lpx.solve(problem[k], engine=engine)
        assert alone.status == member.status
        np.testing.assert_allclose(alone.objective, member.objective, rtol=1e-8)


def test_one_batch_holds_every_status(engine):
    def line(c, row_lower, row_upper, upper=INF):
        return lpx.Problem([c], [[1.0]], row_lower, row_upper, upper=upper)

    small = [line(1, 1, 2), line(1, 3, 4, upper=2), line(-1, 0, INF), line(np.nan, 0, 1)]
    overflowing = lpx.Problem([-1e300], [[1.0]], 0, 1e19)
    members = [padded(problem, 30, 60) for problem in (*small, overflowing)]
    slow = lpx.random_problem(30, 60, 1)
    solution = lpx.solve(stacked([*members, slow]), method="penalty", max_iter=12, engine=engine)
    assert solution.status.tolist() == [0, 2, 3, 5, 4, 1]
    np.testing.assert_array_equal(solution.objective[:4], [1, INF, -INF, np.nan])


@pytest.mark.parametrize(
    ("problem", "status", "objective"),
    [
        (lpx.Problem([1, -2], np.zeros((0, 2)), upper=[5, 3], offset=1), 0, -5),
        (lpx.Problem([1, -2], []), 3, -INF),
        (lpx.Problem([], np.zeros((2, 0)), -1, 1, offset=7), 0, 7),
        (lpx.Problem([], np.zeros((2, 0)), 1, 2), 2, INF),
        (lpx.Problem([1, 1], [[1, 1], [2, 2], [0, 0]], [1, 2, 0], [1, 2, 0]), 0, 1),
        (lpx.Problem([1, 1], [[1, 1], [2, 2]], [1, 3], [1, 3]), 2, INF),
        (lpx.Problem([1, 1], [[1, 1]], lower=[2, 0], upper=[1, 5]), 2, INF),
        (lpx.Problem([1, 2], [[1, 1]], row_upper=4, maximize=True, offset=1), 0, 9),
        (lpx.Problem([1, 2], [[1, -1]], row_upper=4, maximize=True), 3, INF),
        (lpx.Problem([-1, 0], [[1, 1]], row_upper=1e20, upper=1e30), 3, -INF),
        (lpx.Problem([1, 1], [[1, INF]], 0, 1), 5, np.nan),
    ],
)
def test_edge_cases(problem, status, objective):
    for options in ({}, {"vertex": True}, {"method": "penalty"}, {"method": "active-set"}):
        solution = lpx.solve(problem, engine="array", **options)
        assert solution.status == status
        np.testing.assert_allclose(solution.objective, objective, rtol=1e-8)
        assert solution.x.shape == problem.c.shape
        if solution.basis is not None and solution.success:
            assert np.sum(solution.basis == 0) == len(problem.A)


def test_row_dual_is_the_objectives_derivative_when_maximising():
    problem = lpx.Problem([3, 5], [[1, 0], [0, 2], [3, 2]], row_upper=[4, 12, 18], maximize=True)
    np.testing.assert_allclose(lpx.solve(problem).row_dual, [0, 1.5, 1], atol=1e-7)


def test_batch_axes_broadcast(engine):
    base = lpx.random_problem(4, 9, family="boxed")
    scales = np.arange(1.0, 4.0)[:, None, None]
    problem = replace(
        base, c=scales * base.c, upper=np.linspace(1, 2, 5)[:, None], offset=np.arange(5)
    )
    solution = lpx.solve(problem, engine=engine)
    assert solution.x.shape == (3, 5, 9)
    np.testing.assert_allclose(
        (solution.objective - problem.offset).ravel(), highs(fields_of(problem))[1], rtol=1e-7
    )


@pytest.mark.parametrize("name", workloads.MAIN)
def test_workloads(name, engine, data):
    problem = lpx.Problem(**workloads.MAIN[name]())[: 300 if engine == "fused" else 64]
    assert_agrees(lpx.solve(problem, engine=engine), problem)


def in_float32(problem):
    return replace(problem, **{k: v.astype(np.float32) for k, v in fields_of(problem).items()})


def test_float32_is_certified_and_right(runner):
    families = (lpx.random_problem(M, N + 6, 200, family=f) for f in ("standard", "boxed", "mixed"))
    problem = in_float32(stacked(families))
    assert_agrees(runner.solve(problem, method="interior-point"), problem, share=0.99, tol=1e-3)


def test_float32_rounding_in_a_wide_box_is_no_gap(data, engine):
    problem = in_float32(lpx.Problem(**workloads.double_knockouts(100)))
    assert_agrees(lpx.solve(problem, engine=engine), problem, share=0.99, tol=1e-3)


def test_max_iter_counts_all_methods(engine):
    solution = lpx.solve(general(), max_iter=3, engine=engine)
    assert solution.iterations.max() == 3
    assert (solution.status == Status.ITERATION_LIMIT).any()
    assert_agrees(solution, general(), share=0)
