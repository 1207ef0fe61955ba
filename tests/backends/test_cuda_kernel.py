"""The real PTX, launched by the real launch code, with only the driver replaced."""

import ctypes
import importlib
import re
import shutil
import subprocess
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest

import lpx
from lpx._backends.cuda import kernels
from lpx._fused.run import cuda
from lpx._pipeline.plans import METHODS
from tests.support import ptx
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.disguises import disguised
from tests.support.needs import missing, need, run_python
from tests.support.runners import RUNNERS, on_host

STREAM, STAGES = 0xABC0, 8
PROBLEM = lpx.random_problem(3, 4, 150, family="any")
slow = pytest.mark.slow
pytestmark = pytest.mark.xdist_group("ptx")


@pytest.fixture
def gpu():
    with ptx.simulated() as driver:
        yield driver


@pytest.fixture
def on_torch(gpu, monkeypatch):
    """PyTorch's tensors pass for CUDA's. Gives a function like `lpx.solve`."""
    torch, backend = need("torch"), importlib.import_module("lpx._backends.torch.backend")
    monkeypatch.setattr(backend, "_is_nvidias", lambda device: True)
    monkeypatch.setattr(backend.TorchBackend, "is_on_host", lambda *_: False)
    monkeypatch.setattr(torch.cuda, "device", lambda device: nullcontext())
    monkeypatch.setattr(torch.cuda, "current_stream", lambda _: SimpleNamespace(cuda_stream=STREAM))
    return lambda *arguments, engine="fused", **options: (
        RUNNERS["torch"]()._replace(engine=engine).solve(*arguments, **options)
    )


def test_one_stage(gpu, on_torch):
    assert_agrees(on_torch(PROBLEM, method="penalty"), PROBLEM)
    assert gpu.launches == [STREAM]


@slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("method", [*METHODS, "smoothed"])
def test_every_method(gpu, on_torch, method, dtype):
    family = "any" if method in ("auto", "dual-simplex") else "mixed"
    problem, tol = (
        lpx.random_problem(3, 4, 150, family=family, dtype=dtype),
        1e-6 if dtype == "float64" else 2e-3,
    )
    if method == "smoothed":
        found = on_torch(problem, 0.5, function=lpx.solve_smoothed)
        expected = lpx.solve_smoothed(problem, 0.5)
        both = found.success & expected.success
        assert both.mean() > 0.9
        np.testing.assert_allclose(found.objective[both], expected.objective[both], tol, tol)
    else:
        assert_agrees(on_torch(problem, method=method), problem, share=0.9, tol=tol)
    assert set(gpu.launches) == {STREAM}


@slow
def test_every_stage_has_members(gpu, on_torch):
    problems = disguised("column_shear", 3, 4, 160)
    assert not np.any(problems.mistakes(on_torch(lpx.Problem(**problems.fields))))
    assert len(gpu.launches) == STAGES
    solution = on_torch(PROBLEM, vertex=True)
    assert_agrees(solution, PROBLEM)
    assert_vertices(solution, PROBLEM)
    assert (
        not on_torch(PROBLEM, vertex=True, warm_start=solution).iterations[solution.success].any()
    )


def test_ptx_is_built_once_even_with_no_cache_on_disk(on_torch, monkeypatch):
    monkeypatch.setenv("LPX_CACHE_DIR", "")
    problem = lpx.random_problem(2, 3, 4)
    first = on_torch(problem, method="penalty")
    monkeypatch.setattr("lpx._fused.run.cuda._assembled", None)
    np.testing.assert_array_equal(on_torch(problem, method="penalty").x, first.x)


@slow
def test_batch_axes_broadcast(on_torch):
    problem = replace(PROBLEM[:5], c=PROBLEM.c[:3, None], A=PROBLEM.A[0])
    assert_agrees(on_torch(problem, method="penalty"), problem)


@slow
def test_auto_takes_the_kernel_after_one_self_test(gpu, on_torch):
    for launches in (2 * STAGES, 3 * STAGES):
        assert_agrees(on_torch(PROBLEM, engine="auto"), PROBLEM)
        assert len(gpu.launches) == launches


@slow
@pytest.mark.parametrize(("code", "cause"), [(0, "wrong status"), (700, "CUDA error 700")])
def test_a_failed_self_test_gives_a_warning_and_the_array_engine(
    gpu, on_torch, monkeypatch, code, cause
):
    monkeypatch.setattr(gpu, "cuLaunchKernel", lambda *_: code)
    with pytest.warns(UserWarning, match=f"self-test.*{cause}"):
        assert_agrees(on_torch(PROBLEM, engine="auto"), PROBLEM)


@slow
def test_a_stage_that_does_not_fit_takes_the_array_engine(gpu, on_torch):
    problem = lpx.random_problem(25, 50, 3)
    problem.A[1, 0], problem.row_lower[1, 0] = 1.0, -1.0
    assert_agrees(solution := on_torch(problem), problem)
    assert solution.status[1] == lpx.Status.INFEASIBLE and 0 < len(gpu.launches) < STAGES


def test_a_problem_that_does_not_fit_launches_nothing(gpu, on_torch):
    problem = lpx.random_problem(60, 150, 2)
    assert_agrees(on_torch(problem, engine="auto"), problem)
    assert not gpu.launches


def test_the_ptx_assembles_for_the_oldest_gpu_that_ptxas_knows(gpu, on_torch, tmp_path):
    on_torch(PROBLEM, method="penalty")
    assert ".target sm_70" in gpu.sources[-1] and ".extern" not in gpu.sources[-1]
    if not shutil.which("ptxas"):
        pytest.skip("ptxas is not installed")
    (tmp_path / "kernel.ptx").write_text(gpu.sources[-1])
    subprocess.run(["ptxas", "-arch=sm_75", "-O1", "kernel.ptx"], cwd=tmp_path, check=True)


def test_a_threads_workspace_is_tightly_packed(on_torch, monkeypatch):
    sizes = []
    monkeypatch.setattr(
        kernels, "fits", lambda *pair: sizes.append(cuda.workspace_bytes(kernels._signature(*pair)))
    )
    on_torch(lpx.random_problem(5, 10, 9), engine="auto")
    assert sizes[0] < 5500


@cache
def _cuda_handler_on_the_cpu():
    """XLA's processor has no streams, so this answers for it, and passes the rest on."""
    jax, handlers = need("jax"), importlib.import_module("lpx._backends.jax.handlers")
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
        own, api = (ctypes.c_int64 * 22)(*frame[:22]), ctypes.cast(frame[handlers.API], words)
        table = (ctypes.c_int64 * (api[0] // 8))(*api[: api[0] // 8])
        table[handlers.function_word("Stream_Get")] = ctypes.cast(get_stream, ctypes.c_void_p).value
        own[handlers.API] = ctypes.addressof(table)
        return real(own)

    jax.ffi.register_ffi_target(handlers.TARGETS["cuda"], jax.ffi.pycapsule(handler), "cpu")
    return handler


@pytest.fixture
def jax_on_cuda(gpu, monkeypatch):
    """JAX lowers for its processor as it would for a GPU."""
    jax, platforms = need("jax"), importlib.import_module("lpx._backends.jax.platforms")
    _cuda_handler_on_the_cpu()
    engine_for = platforms.engine_for
    monkeypatch.setattr(platforms, "engine_for", lambda _, *rest: engine_for("cuda", *rest))
    monkeypatch.setattr(platforms, "local_gpus", lambda: jax.devices("cpu")[:1])
    jax.clear_caches()
    yield jax
    jax.clear_caches()


def test_jaxs_handler_launches_on_xlas_stream(gpu, jax_on_cuda):
    solve = jax_on_cuda.jit(partial(lpx.solve, method="penalty", engine="fused"))
    assert_agrees(on_host(solve(PROBLEM)), PROBLEM)
    assert gpu.launches == [STREAM]


@slow
def test_jax_under_jit_and_grad(gpu, jax_on_cuda):
    assert_agrees(solution := on_host(jax_on_cuda.jit(lpx.solve)(PROBLEM)), PROBLEM)
    assert gpu.launches == [STREAM] * 2 * STAGES
    total = jax_on_cuda.grad(lambda problem: lpx.solve(problem).objective.sum())
    np.testing.assert_allclose(total(PROBLEM).c, np.nan_to_num(solution.x), atol=1e-6)


@slow
def test_xla_compiles_for_an_absent_a100(data):
    if not importlib.util.find_spec("jax_cuda13_plugin"):
        missing("install jax-cuda13-plugin and jax-cuda13-pjrt")
    text = run_python("from bench.compiling import for_an_a100; print(for_an_a100('auto')[1])")
    assert text.count('custom_call_target="lpx_cuda"') == STAGES
    assert not re.search(r"callback| while\(", text)
