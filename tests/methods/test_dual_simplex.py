"""The dual simplex method, from nothing and from a shared tableau, and the rule that picks it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import lpx
from bench import workloads
from lpx._api.batching import to_batch
from lpx._api.request import Request
from lpx._api.settings import Settings
from lpx._backends.numpy.ops import NumpyOps
from lpx._backends.portable.ops import DenseMatrix, quiet_arithmetic
from lpx._backends.registry import choose_backend
from lpx._methods.algebra.breakpoints import minimising_breakpoint
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.interior_point.predictor_corrector import PredictorCorrector
from lpx._methods.simplex import dual, phases
from lpx._methods.simplex.basic_solution import BasicSolution, Variables
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.known_tableaus import FromKnownTableaus
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.stages import first_program, first_stage_alone, logged
from tests.support.troublesome import KINDS, troublesome

VARIED = {
    "bounds": ("row_lower", "row_upper", "lower", "upper"),
    "costs": ("c",),
    "both": ("c", "row_lower", "row_upper", "lower", "upper"),
}


def scenarios(varied, m=9, n=11, count=60, family="any"):
    problem = lpx.random_problem(m, n, count, family=family, shared_matrix=True)
    feasible = problem[int(np.argmax(lpx.solve(problem, method="interior-point").success))]
    return replace(feasible, **{name: getattr(problem, name) for name in VARIED[varied]})


def test_alone_on_every_backend(runner):
    problem = lpx.random_problem(7, 9, 60, family="any")
    with first_stage_alone():
        solution = runner.solve(problem, method="dual-simplex", vertex=True)
    assert 0 < solution.iterations.max() <= 2 * (7 + 9)
    assert {0, 2, 3} == set(solution.status)
    assert_agrees(solution, problem)
    assert_vertices(solution, problem)


@pytest.mark.parametrize("varied", VARIED)
def test_from_a_reference_on_every_backend(runner, varied):
    problem = scenarios(varied)
    with first_stage_alone():
        solution = runner.solve(problem, method=lpx.DualSimplex(), vertex=True)
    assert 0 < solution.iterations.max() <= 2 * (9 + 11)
    assert_agrees(solution, problem, share=0.98)
    assert_vertices(solution, problem)


@pytest.mark.parametrize("kind", KINDS)
def test_troublesome_families(kind):
    fields, clean = troublesome(kind, 12, 16, 300, seed=3)
    solution = lpx.solve(lpx.Problem(**fields), method="dual-simplex")
    with first_stage_alone():
        alone = lpx.solve(lpx.Problem(**fields), method="dual-simplex", engine="fused")
    assert_agrees(
        alone, lpx.Problem(**clean), share=0.5 if kind in ("loose", "everything") else 0.95
    )
    assert_agrees(solution, lpx.Problem(**clean), share=0.99)


def test_it_does_not_cycle(engine):
    """Beale's example, and its dual."""
    A = np.array([[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]])
    c, b = np.array([-0.75, 20, -0.5, 6]), np.array([0, 0, 1.0])
    for problem, best in ((lpx.Problem(c, A, row_upper=b), -1.25), (lpx.Problem(b, A.T, -c), 1.25)):
        with first_stage_alone():
            solution = lpx.solve(problem, method="dual-simplex", engine=engine)
        assert solution.success and solution.objective == pytest.approx(best)
        assert 0 < solution.iterations < 10


def test_primal_steps_do_not_cycle(engine):
    """Beale's costs, among others whose optimum is the degenerate vertex that he starts from."""
    A = np.array([[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]])
    c = np.vstack([[-0.75, 20, -0.5, 6], np.ones((8, 4))])
    with first_stage_alone(), logged() as stages:
        solution = lpx.solve(lpx.Problem(c, A, row_upper=[0, 0, 1]), vertex=True, engine=engine)[0]
    assert stages[1].method == "simplex from a basis"
    assert solution.success and solution.objective == pytest.approx(-1.25)
    assert 0 < solution.iterations < 10


def test_bound_flipping_takes_one_pivot_for_a_knapsack():
    rng = np.random.default_rng(0)
    problem = lpx.Problem(-rng.random(200), rng.random((1, 200)), row_upper=20, upper=1)
    with first_stage_alone():
        solution = lpx.solve(problem, method="dual-simplex", engine="fused")
    assert solution.iterations == 1
    assert_agrees(solution, problem)


@pytest.mark.parametrize("varied", VARIED)
@pytest.mark.parametrize("fault", ["infeasible", "unbounded", "invalid"])
def test_a_bad_reference_harms_nobody(varied, fault):
    problem = scenarios(varied, count=30)
    arrays = {name: np.array(getattr(problem, name)) for name in VARIED[varied]}
    for name, values in arrays.items():
        spoiled = {"infeasible": 1e3, "unbounded": np.inf if "upper" in name else -1e30}
        values[:20] = spoiled.get(fault, np.nan) * (-1 if name == "upper" else 1)
    solution = lpx.solve(replace(problem, **arrays), method="dual-simplex")
    assert_agrees(solution[20:], problem[20:])


def test_nearby_members_take_few_pivots():
    one = lpx.random_problem(30, 60, family="boxed")
    limits = one.row_lower * np.random.default_rng(0).normal(1, 0.05, (50, 30))
    problem = replace(one, row_lower=limits, row_upper=limits)
    with first_stage_alone():
        solution = lpx.solve(problem, vertex=True)
    assert solution.success.all() and 0 < solution.iterations.mean() < 2
    for start in (solution, solution[7]):
        again = lpx.solve(problem, warm_start=start)
        np.testing.assert_allclose(again.objective, solution.objective)
    assert not lpx.solve(problem, warm_start=solution).iterations.any()


@pytest.mark.parametrize(
    ("shape", "count", "shared", "options", "first"),
    [
        ((10, 30), 100, False, {}, "PredictorCorrector"),
        ((10, 30), 3, False, {}, "Simplex"),
        ((10, 30), 3, False, {"max_iter": 30}, "PredictorCorrector"),
        ((40, 60), 3, False, {}, "PredictorCorrector"),
        ((20, 60), 100, False, {}, "Dropping"),
        ((20, 60), 100, False, {"max_iter": 30}, "PredictorCorrector"),
        ((20, 60), 7, False, {}, "PredictorCorrector"),
        ((4, 300), 100, False, {}, "Simplex"),
        ((10, 30), 100, True, {}, "PredictorCorrector"),
        ((40, 60), 100, True, {}, "reference"),
        ((100, 6), 100, True, {}, "reference"),
    ],
)
def test_the_documented_rule(shape, count, shared, options, first):
    problem = lpx.random_problem(*shape, count, shared_matrix=shared)
    plan = Request(Settings(**options)).plan(False, shape)
    for on_cpu in (True, False):
        batch = replace(to_batch(problem, choose_backend("numpy"), {}), on_cpu=on_cpu)
        stage = first_program(plan, batch)
        found = "reference" if stage.best_shared else type(stage.algorithm).__name__
        assert found == (first if on_cpu else "PredictorCorrector")


def test_a_named_vertex_is_a_true_one():
    """Small integers give singular bases with the right number of entries."""
    rng = np.random.default_rng(0)
    A, c, x = (rng.integers(-1, 2, (2000, *own)) for own in ((4, 6), (6,), (6, 1)))
    problem = lpx.Problem(c, A, (A @ x)[..., 0], (A @ x)[..., 0] + [0, 0, 0, 1], -1, 1)
    solution = lpx.solve(problem, vertex=True)
    assert solution.success.all()
    assert_vertices(solution, problem)


@pytest.mark.parametrize("listed", [False, True])
def test_a_large_network_goes_to_the_interior_point_method(listed):
    fields = workloads.grid_paths(10, 16)
    problem = lpx.Problem(**fields | ({"A": sparse.csr_array(fields["A"])} if listed else {}))
    chosen, named = lpx.solve(problem), lpx.solve(problem, method="interior-point")
    np.testing.assert_array_equal(chosen.iterations, named.iterations)
    assert_agrees(chosen, lpx.Problem(**fields))


@pytest.mark.parametrize(
    ("varied", "first"),
    [("costs", FromKnownTableaus), ("bounds", FromKnownTableaus), ("both", PredictorCorrector)],
)
def test_a_small_shared_matrix_suits_a_reference_if_one_kind_of_data_varies(varied, first):
    problem = scenarios(varied, 10, 30, family="standard")
    batch = to_batch(problem, choose_backend("numpy"), {})
    plan = Request(Settings()).plan(False, (10, 30))
    assert type(first_program(plan, batch).algorithm) is first
    assert_agrees(lpx.solve(problem), problem)


def test_members_with_far_costs_skip_the_reference(engine):
    far = lpx.random_problem(30, 120, 12, shared_matrix=True)
    noise = np.random.default_rng(0).normal(1, 0.001, (36, 150))
    c = np.vstack([far.c[0] * noise[:, :120], far.c[1:]])
    b = np.vstack([far.row_lower[0] * noise[:, 120:], far.row_lower[1:]])
    problem = lpx.Problem(c, far.A, b, b)
    solution = lpx.solve(problem, engine=engine)
    inside = lpx.solve(problem, engine=engine, method="interior-point")
    assert_agrees(solution, problem)
    assert solution.iterations[:36].mean() < 3
    assert np.mean(solution.iterations[36:] == inside.iterations[36:]) > 0.8


def test_the_line_search_finds_what_a_sorted_walk_does():
    rng = np.random.default_rng(0)
    at = np.round(rng.lognormal(0, rng.uniform(0, 8, (3000, 1)), (3000, 40)), 1)
    rises = rng.choice([1, 2, 64, 1e30, np.inf], at.shape, p=[0.6, 0.3, 0.08, 0.01, 0.01])
    at[rng.random(at.shape) < 0.2] = np.inf
    rises[at == np.inf], slope = 0, 0.5 - rng.integers(1, 150, (3000, 1))
    with quiet_arithmetic():
        found, exists = minimising_breakpoint(NumpyOps(at.dtype), at, rises, slope)
    order = np.argsort(at, axis=1)
    stops = slope + np.take_along_axis(rises, order, 1).cumsum(1) >= 0
    expected = np.take_along_axis(np.sort(at, axis=1), stops.argmax(1)[:, None], 1)
    np.testing.assert_array_equal(exists[:, 0], stops.any(1))
    np.testing.assert_array_equal(found[exists], expected[exists])
    assert 0.5 < exists.mean() < 1


def test_no_pivot_on_a_rounded_zero_mends_a_violation_that_is_rounding():
    """x₀ is fixed at zero, so x₁ alone can raise the row to its limit."""
    xp, limits = NumpyOps(np.dtype(float)), np.array([[5e-12], [5e-12], [1e-3]])
    A = DenseMatrix(np.array([[[1e4, 1e-6]], [[1e4, 1.0]], [[1e4, 1e-6]]]), xp)
    lower, upper = np.hstack([np.zeros((3, 2)), limits]), np.array([[0, np.inf, np.inf]])
    variables, tolerances = (
        Variables(0 * lower, lower, upper),
        WorkingTolerances(1e-12, 1e-12, 1e-10),
    )
    with quiet_arithmetic():
        solution = BasicSolution.of(xp, Basis.slack(xp, A), variables, np.array([[0.0, 1]]))
        state = dual.step(xp, tolerances, phases.begin(xp, tolerances, solution))
    assert state.steps[:, 0].tolist() == [0, 1, 1] and not state.violation.excess.any()


def spread_over_decades(typical, count=48):
    """One matrix and one cost. Each member's solution is a multiple of a nearby one's."""
    one, rng = lpx.random_problem(40, 70, family="standard"), np.random.default_rng(0)
    scales = np.where(np.arange(count) % 4 == 1, 10.0 ** rng.uniform(-9, 9, count), typical)
    limits = (one.A @ rng.uniform(0.9, 1.1, (70, count))).T
    return replace(one, row_lower=limits, row_upper=limits), scales[:, None]


@pytest.mark.parametrize("typical", [1e-9, 1.0, 1e9])
def test_members_of_any_size_pivot_from_one_anchor(engine, typical):
    plain, scales = spread_over_decades(typical)
    limits = plain.row_lower * scales
    with first_stage_alone():
        solution = lpx.solve(replace(plain, row_lower=limits, row_upper=limits), engine=engine)
    assert_agrees(replace(solution, objective=solution.objective / scales[:, 0]), plain)
