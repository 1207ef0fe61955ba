"""`Solver` gives what `solve` does, from what it has kept."""

import gc
import os
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy import sparse

import lpx
from lpx._fused.run.kept import KeptLaunch
from tests.methods.test_revised_simplex import dense, network
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.needs import need, run_python
from tests.support.stages import logged


@pytest.fixture(params=["small", "sparse"])
def model(request):
    if request.param == "small":
        return lpx.random_problem(12, 30, family="boxed")
    return replace(network(1)[0], upper=np.ones(544))


def costs(model, count, spread=0.2):
    return model.c * np.random.default_rng(0).normal(1, spread, (count, len(model.c)))


def assert_same(solution, expected):
    np.testing.assert_array_equal(solution.status, expected.status)
    np.testing.assert_allclose(solution.objective, expected.objective, rtol=1e-7, atol=1e-9)


def test_a_loop_gives_solves_answers_in_fewer_pivots(model, engine):
    solver, steps = lpx.Solver(model, engine=engine), []
    for c in costs(model, 8, 0.02):
        solution = solver.solve(c=c)
        assert_same(solution, lpx.solve(replace(model, c=c)))
        assert solution.basis is None and solution.x.shape == model.c.shape
        steps.append(solution.iterations)
    assert np.mean(steps[1:]) < steps[0] / 3


def test_a_change_holds_for_one_call(model):
    solver, own = lpx.Solver(model), lpx.solve(model)
    for change in (
        {"upper": 0.0},
        {"c": -model.c, "offset": 3},
        {"c": model.c.tolist(), "lower": np.float32(-1)},
        {"c": model.c.astype("f")},
        {"row_lower": -np.inf, "lower": -np.inf},
        {"c": np.nan * model.c},
        {"lower": 5.0, "upper": np.ones(1)},
        {"upper": lpx.PatchedVector(np.ones(len(model.c)), [0, 1], 0.5)},
    ):
        assert_same(solver.solve(**change), lpx.solve(replace(model, **change)))
        assert_same(solver.solve(), own)


def test_earlier_solutions_stay_as_they_were(model):
    solver = lpx.Solver(model, vertex=True)
    x, basis = (first := solver.solve()).x.copy(), first.basis.copy()
    solver.solve(c=costs(model, 1, 1.0)[0])
    assert (first.x == x).all() and (first.basis == basis).all()


def test_the_model_is_a_copy(model):
    c = model.c.copy()
    solver, expected = lpx.Solver(replace(model, c=c)), lpx.solve(model)
    c *= 2
    assert_same(solver.solve(), expected)
    assert_same(lpx.solve(solver.problem), expected)


def test_a_batch_starts_from_what_was_kept(model):
    solver, c = lpx.Solver(model, vertex=True), costs(model, 30)
    solver.solve()
    with logged() as stages:
        solution = solver.solve(c=c.reshape(5, 6, -1))
    assert "dual simplex" not in " ".join(stage.method for stage in stages)
    assert_same(solution, lpx.solve(replace(model, c=c.reshape(5, 6, -1))))
    assert_same(lpx.Solver(replace(model, c=c)).solve(), lpx.solve(replace(model, c=c)))


def test_on_every_backend(runner):
    model = lpx.random_problem(5, 9, family="boxed")
    solver, c = lpx.Solver(runner.problem(model), engine=runner.engine), costs(model, 3)
    solver.add_rows(runner.convert(np.ones((1, 9))), row_upper=100)
    for own in (c, c[0]):
        solution = solver.solve(c=runner.convert(own))
        assert type(solution.x) is type(runner.convert(own))
        expected = lpx.solve(replace(model, c=own)).objective
        np.testing.assert_allclose(lpx._core.libraries.to_numpy(solution.objective), expected)


@pytest.mark.parametrize(
    "options",
    [{"method": "interior-point"}, {"method": lpx.Penalty()}, {"history": True}, {"keep": ["x"]}],
    ids=str,
)
def test_the_options_are_solves(options):
    model = lpx.random_problem(5, 9, family="boxed")
    solution, expected = lpx.Solver(model, **options).solve(), lpx.solve(model, **options)
    assert_same(solution, expected)
    assert [v is None for v in vars(solution).values()] == [
        v is None for v in vars(expected).values()
    ]
    assert lpx.Solver(model, max_iter=1).solve().status == lpx.Status.ITERATION_LIMIT
    with pytest.raises(ValueError, match="unknown method"):
        lpx.Solver(model, method="simplex")


def test_problems_that_have_no_one_matrix():
    own, empty = lpx.random_problem(4, 7, 5), lpx.Problem([1, -1], np.zeros((0, 2)), upper=3)
    assert_same(lpx.Solver(own).solve(c=own.c[::-1]), lpx.solve(replace(own, c=own.c[::-1])))
    solver = lpx.Solver(empty)
    assert solver.solve().objective == -3
    solver.add_rows([0, 1], row_upper=2)
    assert solver.solve().objective == -2


def test_float32_stays_float32():
    model = lpx.random_problem(5, 9, family="boxed", dtype="float32")
    solver = lpx.Solver(model)
    solver.add_rows(np.ones(9), row_upper=100.0)
    assert solver.solve().x.dtype == np.float32
    assert solver.solve().objective == pytest.approx(lpx.solve(model).objective, rel=1e-4)


def test_a_warm_start_serves_the_first_call(model):
    solver = lpx.Solver(model, vertex=True, warm_start=lpx.solve(model, vertex=True))
    assert solver.solve().iterations == solver.solve().iterations == 0


def test_cuts_and_columns_keep_the_basis(model):
    solver, rng = lpx.Solver(model, vertex=True), np.random.default_rng(0)
    solution, (m, n), steps = solver.solve(), model.A.shape, 0
    for k in range(8):
        cut = rng.random(n + k) * (rng.random(n + k) < 0.5)
        solver.add_rows(
            sparse.csr_array(cut[None]) if k % 2 else cut, row_upper=cut @ solution.x - 0.01
        )
        solver.add_columns(0.05, rng.normal(size=m + k + 1) * 0.1, upper=1)
        problem, solution = solver.problem, solver.solve()
        assert type(problem.A) is type(model.A) and problem.A.shape == (m + k + 1, n + k + 1)
        assert_same(solution, cold := lpx.solve(problem, method="dual-simplex"))
        steps += solution.iterations - 0.5 * cold.iterations
    assert steps < 0 and solution.success
    assert_vertices(solution, dense(problem) if sparse.issparse(problem.A) else problem)


@pytest.mark.parametrize("adds_columns", [False, True])
def test_a_small_model_keeps_its_launch_while_it_grows(adds_columns):
    """From wide to tall, and past the room that it had, with changes in between."""
    solver, rng = lpx.Solver(lpx.random_problem(3, 6, family="boxed")), np.random.default_rng(0)
    x, launches = solver.solve().x, set()
    for k in range(60):
        cut = rng.normal(size=len(x))
        solver.add_rows(cut, row_upper=cut @ x + rng.normal(0.3, 0.1))
        if adds_columns and k % 2:
            solver.add_columns(-0.1, rng.normal(size=k + 4), upper=1)
            x = np.append(x, 0.0)
        for change in ({"c": rng.normal(size=len(x))}, {"row_lower": 1e3}, {})[k % 3 :]:
            problem = replace(solver.problem, **change)
            assert_same(solution := solver.solve(**change), lpx.solve(problem))
            assert_agrees(solution, problem)
        assert solution.success and solution.row_dual.shape == (k + 4,)
        launches.add(solver._kept._launch)
    assert None not in launches and len(launches) < 8


def test_names_and_batches_are_extended():
    model = lpx.Problem([[1, 2], [3, 1]], [[1, 1]], 1, row_names=["row1"], column_names=["a", "b"])
    solver = lpx.Solver(model)
    solver.add_rows([[1, 0]], row_upper=[[0.25], [0.5]])
    solver.add_columns([9], [[1], [0]])
    assert solver.problem.row_names == ("row1", "row2") and len(solver.problem.column_names) == 3
    np.testing.assert_allclose(solver.solve().objective, [1.75, 1])


def test_bad_input_leaves_it_usable(model):
    solver, (m, n) = lpx.Solver(model), model.A.shape
    expected = solver.solve()
    for call, message in [
        (lambda: solver.solve(c=np.ones(n + 1)), "c has shape"),
        (lambda: solver.solve(c=1.0), "c has shape"),
        (lambda: solver.solve(upper="many"), "upper must"),
        (lambda: solver.solve(A=model.A), "'A'"),
        (lambda: solver.add_rows(np.ones((2, n + 1))), "new rows must be"),
        (lambda: solver.add_rows(np.ones((2, n)), [1, 2, 3]), "row_lower has shape"),
        (lambda: solver.add_columns([1, 2], np.ones((m, 3))), "c has shape"),
        (lambda: solver.add_columns(1, np.ones(m + 1)), "new columns must be"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
        assert solver.problem.A.shape == (m, n)
        assert_same(solver.solve(), expected)


def test_an_interrupted_call_leaves_it_usable():
    model = network(1)[0]
    solver, expected = lpx.Solver(model), lpx.solve(model)
    solver.solve()
    interrupt = mock.patch.object(KeptLaunch, "run", side_effect=KeyboardInterrupt)
    with interrupt, pytest.raises(KeyboardInterrupt):
        solver.solve(upper=0.0)
    assert_same(solution := solver.solve(), expected)
    assert solution.iterations == 0


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_a_long_call():
    code = """
        import os, signal, threading, numpy as np, lpx
        from scipy import sparse
        signal.signal(signal.SIGINT, signal.default_int_handler)
        A = sparse.eye_array(150_000, 150_001) + sparse.eye_array(150_000, 150_001, k=1)
        solver = lpx.Solver(lpx.Problem(np.ones(150_001), A, row_lower=0))
        solver.solve()
        threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            solver.solve(row_lower=1.0)
        except KeyboardInterrupt:
            print(solver.solve(row_lower=np.eye(1, 150_000)[0]).objective)
    """
    assert run_python(code) == "1.0"


def test_a_pickle_keeps_the_model_the_options_and_the_basis(model):
    solver = lpx.Solver(model, vertex=True, keep=iter(["basis"]))
    solver.add_rows(np.ones(len(model.c)), row_upper=1e3)
    first, stored = solver.solve(), pickle.dumps(solver)
    again = pickle.loads(stored).solve()
    assert b"lpx._" not in stored and again.x is None and again.iterations == 0 < first.iterations
    assert_same(again, first)


def test_calls_from_several_threads(model):
    solver, c = lpx.Solver(model), costs(model, 200)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda own: solver.solve(c=own).objective, c))
    np.testing.assert_allclose(found, lpx.solve(replace(model, c=c)).objective, rtol=1e-7)


def test_its_memory_does_not_grow_with_calls(model):
    solver, c, held = lpx.Solver(model), costs(model, 1500), []
    solver.solve()
    tracemalloc.start()
    for part in (c[:300], c[300:]):
        assert all(solver.solve(c=own).success for own in part)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 10_000


def test_inside_jit_its_state_is_a_constant(model):
    jax, solver, c = need("jax"), lpx.Solver(model), costs(model, 3)
    value, gradient = jax.jit(jax.vmap(jax.value_and_grad(lambda c: solver.solve(c=c).objective)))(
        c
    )
    expected = lpx.solve(replace(model, c=c))
    np.testing.assert_allclose(value, expected.objective, rtol=1e-7)
    np.testing.assert_allclose(gradient, expected.x, atol=1e-6)
    assert jax.jit(lambda c: solver.solve(c=c).iterations)(model.c) == 0
    assert_agrees(solver.solve(), dense(model) if sparse.issparse(model.A) else model)


def test_a_model_whose_factors_fill_in_is_solved_from_nothing():
    rng = np.random.default_rng(0)
    A = sparse.random_array((400, 700), density=0.05, rng=rng, data_sampler=rng.standard_normal)
    model = lpx.Problem(rng.random(700), A, b := A @ np.ones(700), b)
    solver, c = lpx.Solver(model), costs(model, 2, 0.01)
    for own in (c[0], c[1], c):
        assert_same(solver.solve(c=own), lpx.solve(replace(model, c=own), method="interior-point"))


def test_a_solution_outlives_the_next_call(model):
    solver, (first, second) = lpx.Solver(model), costs(model, 2)
    solution, expected = solver.solve(c=first), lpx.Solver(model, keep=["x"]).solve(c=first)
    solver.solve(c=second)
    solver.solve(lower=2.0, upper=1.0)
    for name in ("x", "objective", "status", "iterations", "gap"):
        np.testing.assert_array_equal(getattr(solution, name), getattr(expected, name), strict=True)
    assert solution.farkas.shape == solution.row_dual.shape and np.isnan(solution.farkas).all()
    assert np.isnan(pickle.loads(pickle.dumps(solution)).ray).all() and solution.basis is None
