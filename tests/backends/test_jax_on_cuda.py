"""JAX's handler for CUDA, with the stand-in driver, and what both handlers ask of XLA."""

import ctypes
import importlib
import re
from functools import cache, partial
from unittest import mock

import numpy as np
import pytest

import lpx
from bench import workloads
from lpx._pipeline.plans import METHODS
from tests.support import ptx
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.disguises import disguised
from tests.support.needs import missing, need, run_python
from tests.support.runners import on_host
from tests.support.stages import logged
from tests.support.torch_on_ptx import STREAM

STAGES = 8
PROBLEM = lpx.random_problem(3, 4, 150, family="any")
slow = pytest.mark.slow
pytestmark = pytest.mark.xdist_group("ptx")


def own(name):
    need("jax")
    return importlib.import_module(f"lpx._backends.jax.{name}")


@cache
def _cuda_handler_on_the_cpu():
    """XLA's processor has no streams, so this answers for it, and passes the rest on."""
    jax, handlers, ffi = need("jax"), own("kernels.handlers"), own("kernels.ffi")
    words = ctypes.POINTER(ctypes.c_int64)
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, words)
    real = kind(handlers.registered("cuda"))

    @kind
    def get_stream(arguments):
        arguments[3] = STREAM
        return 0

    @kind
    def handler(frame):
        if frame[1]:
            return real(frame)
        copy, api = (ctypes.c_int64 * 22)(*frame[:22]), ctypes.cast(frame[ffi.API], words)
        table = (ctypes.c_int64 * (api[0] // 8))(*api[: api[0] // 8])
        table[ffi.function_word("Stream_Get")] = ctypes.cast(get_stream, ctypes.c_void_p).value
        copy[ffi.API] = ctypes.addressof(table)
        return real(copy)

    jax.ffi.register_ffi_target(handlers.TARGETS["cuda"], jax.ffi.pycapsule(handler), "cpu")
    return handler


@pytest.fixture
def gpu():
    with ptx.simulated() as driver:
        yield driver


@pytest.fixture
def jax(gpu, monkeypatch):
    """It lowers for its processor as it would for a GPU."""
    jax, platforms = need("jax"), own("platforms")
    _cuda_handler_on_the_cpu()
    engine_for = platforms.engine_for
    monkeypatch.setattr(platforms, "engine_for", lambda _, *rest: engine_for("cuda", *rest))
    monkeypatch.setattr(own("kernels.gpu"), "local_gpus", lambda: jax.devices("cpu"))
    jax.clear_caches()
    yield jax
    jax.clear_caches()


def first_stage(jax, problem=PROBLEM, **options):
    """The dual simplex method's, which has the self-test's kernel but for its structure."""
    with mock.patch.object(lpx._pipeline.plans, "_PIVOTING_ROUNDS", 0):
        lpx._pipeline.plans._programs.cache_clear()
        try:
            return on_host(jax.jit(partial(lpx.solve, method="dual-simplex", **options))(problem))
        finally:
            lpx._pipeline.plans._programs.cache_clear()


def test_it_launches_on_xlas_stream_with_the_threads_that_memory_allows(gpu, jax, monkeypatch):
    monkeypatch.setattr(own("kernels.gpu"), "_BYTES_IF_UNKNOWN", 200_000)
    assert_agrees(first_stage(jax, engine="fused"), PROBLEM)
    assert [launch[1:] for launch in gpu.stages] == [(1, 64, STREAM)]


@slow
def test_under_jit_and_grad(gpu, jax):
    assert_agrees(solution := on_host(jax.jit(lpx.solve)(PROBLEM)), PROBLEM)
    assert len(gpu.stages) == 1 + STAGES
    total = jax.grad(lambda problem: lpx.solve(problem).objective.sum())
    np.testing.assert_allclose(total(PROBLEM).c, np.nan_to_num(solution.x), atol=1e-6)
    problems = disguised("column_shear", 3, 4, 160)
    solution = on_host(jax.jit(lpx.solve)(lpx.Problem(**problems.fields)))
    assert not np.any(problems.mistakes(solution))
    assert_vertices(on_host(jax.jit(partial(lpx.solve, vertex=True))(PROBLEM)), PROBLEM)


@slow
@pytest.mark.parametrize("method", list(METHODS)[3:])
def test_the_papers_methods(jax, method):
    problem = lpx.random_problem(3, 4, 150, family="mixed")
    solve = jax.jit(partial(lpx.solve, method=method, engine="fused"))
    assert_agrees(on_host(solve(problem)), problem, share=0.9)


@slow
def test_a_constant_sparse_matrix_and_its_tables_reach_the_device(jax):
    fields = workloads.grid_paths(5, 70)
    solve = jax.jit(lambda c: lpx.solve(lpx.Problem(**fields | {"c": c}), engine="fused"))
    with logged() as records:
        assert_agrees(on_host(solve(fields["c"])), lpx.Problem(**fields))
    assert records[0].engine == "a sparse CUDA kernel"


@slow
def test_outside_jit_only_the_datas_device_is_tested_and_only_needed_stages_run(gpu, jax):
    problem = jax.device_put(lpx.random_problem(3, 4, 150), device := jax.devices("cpu")[1])
    solution = lpx.solve(problem)
    assert solution.success.all() and solution.x.devices() == {device} and len(gpu.stages) == 2
    assert [name for name, _ in lpx._backends.cuda.self_test._passed] == [f"jax {device}"]
    assert_agrees(on_host(lpx.solve(jax.device_put(PROBLEM))), PROBLEM)


@slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("setting", ["mesh", "nans"])
def test_the_self_test_ignores_the_callers_settings(gpu, jax, setting):
    mesh, solve = jax.make_mesh((2,), ("x",)), partial(lpx.solve, method="dual-simplex")
    jax.config.update("jax_debug_nans", setting == "nans")
    try:
        with jax.set_mesh(mesh if setting == "mesh" else None):
            text = jax.jit(solve).lower(PROBLEM).as_text()
    finally:
        jax.config.update("jax_debug_nans", False)
    assert "lpx_cuda" in text and len(gpu.stages) == 1


@slow
def test_a_driver_that_cannot_load_a_kernel_gives_a_warning_and_xla(gpu, jax, monkeypatch):
    monkeypatch.setattr(lpx._backends.cuda.self_test, "passes", lambda *_: True)
    monkeypatch.setattr(gpu, "cuLibraryLoadData", lambda *_: 222)
    solve = jax.jit(partial(lpx.solve, method="penalty"))
    with pytest.warns(UserWarning, match="could not be loaded.*222"):
        assert "lpx_cuda" not in solve.lower(lpx.random_problem(2, 7, 9)).as_text()


def test_new_batch_sizes_leave_nothing_behind():
    jax, tables = need("jax"), own("kernels.native")._tables
    solve, counts = jax.jit(partial(lpx.solve, method="dual-simplex")), []
    problem = lpx.random_problem(9, 30, 40)
    for size in (17, 23, 40):
        assert_agrees(on_host(solve(problem[:size])), problem[:size])
        counts.append(len(tables))
    assert len(set(counts)) == 1


def test_an_unknown_layout_is_refused(monkeypatch):
    jax, ffi = need("jax"), own("kernels.ffi")
    assert ffi.unknown_layout() is None
    moved = ffi.header().replace("XLA_FFI_Args args;", "void* state; XLA_FFI_Args args;")
    monkeypatch.setattr(ffi, "header", lambda: moved)
    monkeypatch.setattr(ffi, "unknown_layout", ffi.unknown_layout.__wrapped__)
    solve, problem = partial(lpx.solve, method="penalty"), lpx.random_problem(2, 5, 3)
    with pytest.raises(RuntimeError, match="XLA_FFI_CallFrame that lpx does not know"):
        jax.jit(partial(solve, engine="fused")).lower(problem)
    with pytest.warns(UserWarning, match="does not know"):
        assert "lpx_cpu" not in jax.jit(solve).lower(problem).as_text()


@slow
def test_xla_compiles_for_an_absent_a100(data):
    if not importlib.util.find_spec("jax_cuda13_plugin"):
        missing("install jax-cuda13-plugin and jax-cuda13-pjrt")
    text = run_python("from bench.compiling import for_an_a100; print(for_an_a100('auto')[1])")
    assert text.count('custom_call_target="lpx_cuda"') == STAGES
    assert not re.search(r"callback| while\(", text)
