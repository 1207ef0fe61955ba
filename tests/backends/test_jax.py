"""JAX's transformations."""

import re
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy import sparse

import lpx
from bench import workloads
from tests.support import derivative_cases as cases
from tests.support.checks import assert_agrees
from tests.support.disguises import disguised
from tests.support.needs import need, run_python
from tests.support.runners import on_host

jax, jnp = need("jax"), need("jax.numpy")
P = jax.sharding.PartitionSpec
PROBLEM = lpx.random_problem(4, 6, 8, family="mixed")
EXPECTED = lpx.solve(PROBLEM, vertex=True)
solve = lpx.solve


def assert_solved(objective):
    np.testing.assert_allclose(objective, EXPECTED.objective, atol=1e-6)


@pytest.mark.parametrize("imports", ["lpx, jax", "jax, lpx"])
def test_pytrees_whichever_is_imported_first(imports):
    code = f"import {imports}; print(len(jax.tree.leaves(lpx.Problem([1], [[1]], [2]))))"
    assert run_python(code) == "3"


def test_jit_uses_the_kernel_and_never_retraces():
    traces = []

    @jax.jit
    def objective(problem):
        traces.append(1)
        return lpx.solve(problem).objective

    assert_solved(objective(PROBLEM))
    other = lpx.random_problem(4, 6, 8, family="any", seed=1)
    np.testing.assert_allclose(objective(other), lpx.solve(other).objective, atol=1e-6)
    assert len(traces) == 1
    text = objective.lower(PROBLEM).as_text()
    assert text.count("custom_call @lpx_cpu") == 1 and not re.search("callback|while", text)


def test_nested_vmap_with_any_axes():
    def objective(scale, A_transposed, problem):
        return solve(replace(problem, c=scale * problem.c, A=A_transposed.T)).objective

    mapped = jax.vmap(jax.vmap(objective, (None, 2, 0)), (0, None, None))
    assert_solved(mapped(jnp.array([1.0, 2.0]), PROBLEM.A.T, PROBLEM)[1] / 2)


def test_scan_carries_a_warm_start():
    def step(earlier, scale):
        solution = solve(replace(PROBLEM, c=scale * PROBLEM.c), vertex=True, warm_start=earlier)
        return solution, solution.iterations

    last, pivots = jax.lax.scan(
        step, solve(PROBLEM, vertex=True, backend="jax"), jnp.array([3.0, 1.0])
    )
    assert_solved(last.objective)
    assert not pivots.any()


@pytest.mark.parametrize("kind", ["plain", "vertex", "smoothed"])
def test_derivatives_match_finite_differences(kind):
    (fields, change, _), results = cases.case(kind), partial(cases.results_of, kind, engine="fused")
    cases.assert_forward_matches(kind, jax.jvp(results, (fields,), (change,))[1])
    cases.assert_reverse_matches(kind, jax.vjp(results, fields)[1](cases.weights(kind))[0])


@pytest.mark.parametrize("vertex", [False, True])
@pytest.mark.parametrize("varied", ["c", "b", "cb", "A"])
def test_every_plan_is_made_without_reading_traced_values(varied, vertex):
    def solved(c, A, b):
        return solve(lpx.Problem(c, A, b, b), vertex=vertex).x

    shapes = (5, 10), (60, 6), (4, 900), (24, 72), (70, 95), (300, 140), (900, 1500)
    for (m, n), count in product(shapes, (1, 20, 2000)):
        own = {"c": (n,), "A": (m, n), "b": (m,)}
        data = [jax.ShapeDtypeStruct((count,) * (k in varied) + own[k], float) for k in own]
        assert jax.eval_shape(solved, *data).shape == (count, n)


def test_failed_and_degenerate_members_have_finite_derivatives():
    c = jnp.array([[1.0, 3], [-1, 1], [np.nan, 1], [1, 2]])

    def loss(A, c):
        return jnp.sum(solve(lpx.Problem(c, jnp.vstack([A, A]), 4.0)).x ** 2)

    by_matrix, by_costs = jax.grad(loss, (0, 1))(jnp.array([[1.0, 2]]), c)
    assert np.isfinite(by_matrix).all() and by_matrix[0, 0] < -32
    np.testing.assert_allclose(by_costs, 0, atol=1e-9)


def test_linprog_under_jit_vmap_and_jacrev():
    def result(b, upper):
        return lpx.linprog(
            jnp.array([-1.0, -2]), [[1, 1]], b, bounds=[(0, None), (0, upper)], engine="fused"
        )

    results = jax.jit(jax.vmap(result, (0, None)))(jnp.array([[3.0], [5.0]]), 2.0)
    np.testing.assert_allclose(results.x, [[1, 2], [3, 2]])
    assert results.message == "2 OPTIMAL"
    np.testing.assert_allclose(
        jax.jacrev(lambda b: result(b, 2.0).x)(jnp.array([3.0])), [[1], [0]], atol=1e-9
    )


def test_a_medians_gradient_picks_the_middle_observation():
    def median(y):
        return lpx.quantile_regression(np.ones((5, 1)), y, engine="fused").coef[0]

    gradient = jax.jit(jax.grad(median))(jnp.array([9.0, 1, 4, 7, 2]))
    np.testing.assert_allclose(gradient, [0, 0, 1, 0, 0], atol=1e-7)


@pytest.mark.filterwarnings("error::UserWarning")
def test_integers_and_lists_take_jaxs_default_type():
    with jax.enable_x64(False):
        assert lpx.solve(lpx.Problem(jnp.array([1, 2]), [[1, 1]], 1)).x.dtype == np.float32


@pytest.mark.parametrize("x64", [True, False])
def test_precision_follows_the_callers_setting(x64):
    with jax.enable_x64(x64):
        problem = jax.tree.map(jnp.asarray, PROBLEM)
        value, gradient = jax.jit(jax.value_and_grad(lambda p: solve(p).objective.sum()))(problem)
        assert value.dtype == gradient.c.dtype == (np.float64 if x64 else np.float32)
        np.testing.assert_allclose(gradient.c, EXPECTED.x, atol=1e-6 if x64 else 2e-2)


def test_a_shortest_path_model_learns_through_the_smoothed_layer():
    grid, rng = lpx.Problem(**workloads.grid_paths(3, 1)), np.random.default_rng(0)
    features = rng.standard_normal((64, 3))
    costs = np.exp(features @ rng.standard_normal((3, 12)) / 2)

    def regret(weights):
        chosen = lpx.solve(replace(grid, c=1 + features @ np.asarray(weights)), vertex=True).x
        return np.mean(np.sum(costs * chosen, axis=1) - lpx.solve(replace(grid, c=costs)).objective)

    def loss(weights):
        flow = lpx.solve_smoothed(replace(grid, c=1 + features @ weights), 0.3, engine="fused").x
        return jnp.mean(jnp.sum(costs * flow, axis=1))

    start = jnp.asarray(0.1 * rng.standard_normal((3, 12)))
    train = jax.jit(lambda w: jax.lax.fori_loop(0, 60, lambda _, w: w - 0.5 * jax.grad(loss)(w), w))
    assert regret(train(start)) < 0.2 * regret(start)


@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
def test_a_sharded_batch_is_solved_where_it_lies(kind):
    mesh = jax.make_mesh(
        (2,), ("members",), (getattr(jax.sharding.AxisType, kind),), devices=jax.devices("cpu")[:2]
    )
    problem = jax.device_put(PROBLEM, jax.NamedSharding(mesh, P("members")))
    mapped = jax.shard_map(solve, mesh=mesh, in_specs=P("members"), out_specs=P("members"))
    for function in (solve, jax.jit(solve), jax.jit(jax.vmap(solve)), jax.jit(mapped)):
        solution = function(problem)
        assert_solved(solution.objective)
        assert solution.x.addressable_shards[0].data.shape == (4, 6)
    gradient = jax.jit(jax.grad(lambda p: mapped(p).objective.sum()))(problem)
    np.testing.assert_allclose(gradient.c, EXPECTED.x, atol=1e-6)


def test_the_array_engine_is_pure_xla_with_no_communication():
    mesh = jax.sharding.Mesh(jax.devices("cpu")[:2], ("members",))
    problem = jax.device_put(PROBLEM, jax.NamedSharding(mesh, P("members")))
    compiled = (
        jax.jit(partial(lpx.solve, engine="array", method="penalty")).lower(problem).compile()
    )
    assert not re.search("callback|all-reduce|all-gather|all-to-all|collective", compiled.as_text())
    assert_agrees(on_host(compiled(problem)), PROBLEM)


@pytest.mark.parametrize(
    ("shape", "dtype", "vertex"),
    [((4, 6), "float64", False), ((7, 1), "float32", True), ((66, 70), "float64", False)],
    ids=["wide", "tall", "large"],
)
def test_interpreted_stages_give_every_status(shape, dtype, vertex):
    problem = lpx.random_problem(*shape, 24, family="inequality", dtype=dtype)
    A, limits = problem.A.copy(), problem.row_upper.copy()
    A[::3, 1], limits[::3, 1], limits[1::3] = -A[::3, 0], -limits[::3, 0] - 1, np.inf
    problem = replace(problem, A=A, row_upper=limits)
    expected = lpx.solve(problem, vertex=vertex)
    found = on_host(jax.jit(partial(lpx.solve, engine="array", vertex=vertex))(problem))
    assert set(expected.status.tolist()) == {0, 2, 3}
    assert found.status.tolist() == expected.status.tolist()
    tolerance = 1e-3 if dtype == "float32" else 1e-7
    np.testing.assert_allclose(found.objective, expected.objective, tolerance, tolerance)


@pytest.mark.slow
def test_interpreted_stages_refine_in_doubled_precision():
    solve = jax.jit(partial(lpx.solve, engine="array"))
    for name in ("column_shear", "row_shear", "far_origin"):
        problems = disguised(name, 3, 4, 400)
        problem = lpx.Problem(**{name: v[:100] for name, v in problems.fields.items()})
        problems = problems._make([vars(problem), *(part[:100] for part in problems[1:])])
        assert not np.any(problems.mistakes(on_host(solve(problem))))


@pytest.mark.slow
def test_interpreted_stages_read_a_patched_matrix():
    def status(values):
        A = lpx.Patched(np.array([[1.0, 1, 1], [1, 0, 2]]), [0, 1], [2, 0], values)
        return lpx.solve(lpx.Problem([1, 1, -1], A, [1, 1], [1, np.inf]), engine="array").status

    values = np.array([[1.0, 1], [0, 1], [4, 0]])
    assert jax.jit(status)(values).tolist() == [0, 3, 2]


def test_the_array_engine_traces_under_shard_map_with_shared_data():
    mesh = jax.sharding.Mesh(jax.devices("cpu")[:2], ("members",))

    def local(c):
        return lpx.solve(replace(PROBLEM[0], c=c), engine="array", vertex=True).x

    mapped = jax.shard_map(local, mesh=mesh, in_specs=P("members"), out_specs=P("members"))
    assert jax.eval_shape(mapped, PROBLEM.c).shape == (8, 6)


def test_export_for_cuda_has_no_callback_and_full_precision():
    problem = lpx.random_problem(8, 12, 16, dtype="float32")
    gradient = jax.jit(jax.grad(lambda p: lpx.solve(p).x.sum()))
    text = jax.export.export(gradient, platforms=["cuda"])(problem).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert not re.search(r"custom_call @\w*callback", text) and "stablehlo.while" in text
    assert products and all("HIGHEST, HIGHEST" in line for line in products)


def test_two_distributed_processes():
    code = """
        import sys, jax, numpy as np, lpx
        jax.config.update("jax_platforms", "cpu")
        jax.config.update("jax_num_cpu_devices", 1)
        address = f"127.0.0.1:{sys.argv[1]}"
        jax.distributed.initialize(address, 2, int(sys.argv[2]), coordinator_bind_address=address)
        mesh = jax.sharding.Mesh(jax.devices(), ("members",))
        sharding = jax.NamedSharding(mesh, jax.P("members"))
        problem = lpx.random_problem(4, 6, 8, family="mixed")
        def spread(array):
            return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)
        (shard,) = lpx.solve(jax.tree.map(spread, problem)).objective.addressable_shards
        np.testing.assert_allclose(shard.data, lpx.solve(problem).objective[shard.index], atol=1e-6)
        print(shard.index[0].start)
    """
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with ThreadPoolExecutor(2) as pool:
        printed = pool.map(partial(run_python, code, port), (0, 1))
        assert [text.splitlines()[-1] for text in printed] == ["0", "4"]


@pytest.mark.parametrize("method", ["auto", "affine-scaling", "entropic", "penalty", "active-set"])
def test_the_array_engine_traces_when_only_the_matrix_is_batched(method):
    def objectives(A):
        return lpx.solve(lpx.Problem(jnp.ones(6), A, 0, 0), engine="array", method=method).objective

    assert jax.eval_shape(objectives, PROBLEM.A).shape == (8,)


def test_every_stage_and_several_threads_with_no_python():
    problems = disguised("column_shear", 3, 4, 4000)
    problem = lpx.Problem(**problems.fields)
    compiled = jax.jit(partial(solve, threads=3, vertex=True)).lower(problem).compile()
    with ThreadPoolExecutor(4) as pool:
        for solution in pool.map(compiled, [problem] * 4):
            assert not np.any(problems.mistakes(on_host(solution))[0])
    assert "callback" not in compiled.as_text()


def test_a_sparse_or_patched_matrix_and_a_reference_under_jit_and_vmap():
    grid = lpx.Problem(**workloads.grid_paths(6, 40))
    values = np.linspace(0.5, 1, 40)[:, None]
    matrices = {
        "dense": lambda _: grid.A,
        "sparse": lambda _: sparse.csr_array(grid.A),
        "patched": lambda own: lpx.Patched(sparse.csr_array(grid.A), [3], [1], own),
    }
    for name, matrix in matrices.items():

        def objective(c, own, matrix=matrix):
            return solve(lpx.Problem(c, matrix(own), grid.row_lower, grid.row_lower)).objective

        expected = objective(grid.c, values)
        np.testing.assert_allclose(
            jax.jit(jax.vmap(objective))(grid.c, values), expected, err_msg=name
        )
    gradient = jax.grad(lambda c: objective(c, values).sum())(grid.c)
    np.testing.assert_allclose((gradient * grid.c).sum(axis=1), expected, rtol=1e-6)


def test_the_persistent_cache_serves_a_new_process(tmp_path):
    code = """
        import sys, jax, lpx
        hits = []
        jax.monitoring.register_event_listener(lambda name, **_: hits.append("cache_hits" in name))
        jax.config.update("jax_compilation_cache_dir", sys.argv[1])
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        solution = jax.jit(lpx.solve)(lpx.random_problem(4, 6, 3))
        print(any(hits), bool(solution.status.tolist() == [0, 0, 0]))
    """
    assert [run_python(code, tmp_path) for _ in range(2)] == ["False True", "True True"]


def test_what_is_exported_needs_no_lpx():
    exported = jax.export.export(jax.jit(lambda p: solve(p, method="penalty").objective))(PROBLEM)
    assert "lpx_" not in re.sub(r"loc\(.*", "", exported.mlir_module())
    assert_solved(exported.call(PROBLEM))


def test_the_platform_being_lowered_for_decides():
    traced = jax.jit(partial(solve, method="penalty")).trace(PROBLEM)
    texts = {name: traced.lower(lowering_platforms=(name,)).as_text() for name in ("cuda", "tpu")}
    assert texts["cuda"].count("@lpx_cuda") == 1 and "stablehlo.while" not in texts["cuda"]
    assert "@lpx_c" not in texts["tpu"] and "stablehlo.while" in texts["tpu"]
