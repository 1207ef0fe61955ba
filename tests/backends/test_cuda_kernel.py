"""The real PTX, launched for PyTorch by the real launch code, with only the driver replaced."""

import re
import shutil
import subprocess
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy import sparse

import lpx
from bench import workloads
from bench.gpu_model import planned_stages
from lpx._backends.cuda import stages
from lpx._pipeline.plans import METHODS
from tests.support import ptx
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.disguises import disguised
from tests.support.needs import need
from tests.support.runners import RUNNERS, on_host
from tests.support.stages import logged
from tests.support.torch_on_ptx import STREAM, as_cuda

PROBLEM = lpx.random_problem(3, 4, 150, family="any")
OPTIMAL = lpx.random_problem(3, 4, 150)
slow = pytest.mark.slow
pytestmark = pytest.mark.xdist_group("ptx")


@pytest.fixture
def gpu():
    with ptx.simulated() as driver:
        yield driver


@pytest.fixture
def on_torch(gpu):
    """A function like `lpx.solve`."""
    with as_cuda(gpu):
        yield (
            lambda *arguments, engine="fused", **options: (
                RUNNERS["torch"]()._replace(engine=engine).solve(*arguments, **options)
            )
        )


def test_one_stage_in_several_blocks(gpu, on_torch):
    assert_agrees(on_torch(PROBLEM, method="dual-simplex"), PROBLEM)
    assert [launch[1:] for launch in gpu.stages] == [(3, 64, STREAM)]


def test_short_of_memory_fewer_threads_stride_over_the_members(gpu, on_torch):
    expected, backend = (
        on_torch(PROBLEM, method="dual-simplex"),
        need("lpx._backends.torch.backend"),
    )
    with mock.patch.object(backend.TorchBackend, "free_bytes", lambda *_: 400_000):
        found = on_torch(PROBLEM, method="dual-simplex")
    assert gpu.stages[1].blocks * gpu.stages[1].threads <= 64
    np.testing.assert_array_equal(found.x, expected.x)


def test_an_allocator_that_refuses_gets_asked_for_less(gpu, on_torch):
    backend = need("lpx._backends.torch.backend").TorchBackend
    refusals, workspace = [MemoryError()] * 2, backend.workspace

    def reluctant(*arguments):
        if refusals:
            raise refusals.pop()
        return workspace(*arguments)

    with mock.patch.object(backend, "workspace", reluctant):
        assert_agrees(on_torch(PROBLEM, method="dual-simplex"), PROBLEM)
    assert gpu.stages[0].blocks == 1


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
    assert {launch.stream for launch in gpu.launches} == {STREAM}


@slow
def test_every_stage_has_members(gpu, on_torch):
    problems = disguised("column_shear", 3, 4, 160)
    with logged() as records:
        assert not np.any(problems.mistakes(on_torch(lpx.Problem(**problems.fields))))
    assert len({record.method for record in records if "CUDA" in record.engine}) == 4
    solution = on_torch(PROBLEM, vertex=True)
    assert_agrees(solution, PROBLEM)
    assert_vertices(solution, PROBLEM)
    assert (
        not on_torch(PROBLEM, vertex=True, warm_start=solution).iterations[solution.success].any()
    )


@slow
def test_a_later_stage_is_built_when_it_has_members_and_serves_any_shape(gpu, on_torch):
    assert on_torch(OPTIMAL).success.all() and len(gpu.stages) == 1
    assert_agrees(on_torch(PROBLEM), PROBLEM)
    homogeneous, other = gpu.stages[-1].source, lpx.random_problem(5, 9, 70, family="any")
    gpu.launches.clear()
    assert_agrees(on_torch(other), other)
    assert gpu.stages[1].source == homogeneous


@slow
@pytest.mark.parametrize("given", ["tensor", "scipy"])
@pytest.mark.parametrize("method", ["auto", "interior-point"])
def test_a_shared_matrix_has_a_reference_and_is_sparse_if_the_host_has_it(
    gpu, on_torch, given, method
):
    torch, rng = need("torch"), np.random.default_rng(0)
    A = np.c_[np.eye(30), rng.uniform(1, 2, (30, 60)) * (rng.random((30, 60)) < 0.14)]
    b, c = A @ rng.uniform(0.5, 1, (70, 90)).T, rng.uniform(1, 2, 90)
    problem = lpx.Problem(c, sparse.csr_array(A), b.T, b.T)
    if given == "tensor":
        problem = lpx.Problem(*map(torch.from_numpy, (c, A, b.T, b.T)))
    with logged() as records:
        solution = on_host(lpx.solve(problem, method=method, backend="torch", engine="fused"))
    assert_agrees(solution, lpx.Problem(c, A, b.T, b.T))
    first = next(record for record in records if record.members_in == 70)
    assert first.method == ("simplex from a basis" if method == "auto" else "interior point")
    assert first.members_left == 0 and ("sparse" in first.engine) == (given != "tensor")


@slow
def test_a_solver_solves_its_reference_on_the_host(gpu, on_torch):
    problem = lpx.Problem(**workloads.support_function(20, 6, 70))
    solver = lpx.Solver(RUNNERS["torch"]().problem(problem[0]), engine="fused")
    assert_agrees(on_host(solver.solve(c=need("torch").from_numpy(problem.c))), problem)
    assert len(gpu.stages) == 1


@slow
def test_patches_broadcasts_and_dropped_columns(on_torch):
    problem = replace(PROBLEM[:5], c=PROBLEM.c[:3, None], A=PROBLEM.A[0])
    assert_agrees(on_torch(problem, method="penalty"), problem)
    wide = lpx.random_problem(12, 60, 9)
    assert_agrees(on_torch(wide), wide)
    patched = replace(PROBLEM, A=lpx.Patched(PROBLEM.A[0], [0, 2], [1, 3], PROBLEM.A[:, 0, :2]))
    solution = lpx.solve(patched, method="dual-simplex", backend="torch", engine="fused")
    expected = lpx.solve(patched)
    np.testing.assert_allclose(on_host(solution).objective, expected.objective, 1e-7, 1e-9)


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=slow)])
def test_a_call_reads_back_once(on_torch, dtype):
    torch, reads = need("torch"), []
    problem = RUNNERS["torch"]().problem(lpx.random_problem(3, 4, 9, dtype=dtype))

    class Counting(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), options=None):
            if re.fullmatch(
                r"__(bool|int|float|index)__|item|tolist|cpu|nonzero", function.__name__
            ):
                reads.append(function.__name__)
            return function(*arguments, **(options or {}))

    with Counting():
        solution = lpx.solve(problem, engine="fused")
    assert reads == ["cpu"] and solution.success.all()
    assert torch.Tag.cudagraph_unsafe in torch.ops.lpx.solve.default.tags


def test_ptx_is_built_once_even_with_no_cache_on_disk(on_torch, monkeypatch):
    monkeypatch.setenv("LPX_CACHE_DIR", "")
    first = on_torch(PROBLEM, method="dual-simplex")
    monkeypatch.setattr("lpx._fused.run.cuda._assembled", None)
    np.testing.assert_array_equal(on_torch(PROBLEM, method="dual-simplex").x, first.x)


@slow
def test_auto_takes_the_kernel_after_one_self_test(gpu, on_torch):
    for launched in (2, 3):
        assert on_torch(OPTIMAL, engine="auto").success.all()
        assert len(gpu.stages) == launched


@pytest.mark.parametrize(("code", "cause"), [(0, "wrong status"), (700, "CUDA error 700")])
def test_a_failed_self_test_gives_a_warning_and_the_array_engine(
    gpu, on_torch, monkeypatch, code, cause
):
    monkeypatch.setattr(gpu, "cuLaunchKernel", lambda *_: code)
    with pytest.warns(UserWarning, match=f"self-test.*{cause}"):
        assert_agrees(on_torch(PROBLEM, engine="auto"), PROBLEM)


@slow
def test_a_full_device_gives_a_warning_and_the_array_engine_for_that_call_alone(gpu, on_torch):
    for has_passed, cause in ((False, "self-test"), (True, "could not run")):
        gpu.free_bytes = 10**8
        with pytest.warns(UserWarning, match=f"{cause}.*out of memory"):
            assert on_torch(OPTIMAL, engine="auto").success.all()
        with pytest.raises(RuntimeError, match="out of memory"):
            on_torch(OPTIMAL)
        gpu.reset()
        assert on_torch(OPTIMAL, engine="auto").success.all() and len(gpu.stages) == 2 - has_passed


def test_a_problem_that_one_thread_would_take_long_over_launches_nothing(gpu, on_torch):
    problem = lpx.random_problem(150, 300, 2)
    with mock.patch("lpx._backends.cuda.self_test.passes"):
        assert on_torch(problem, engine="auto").success.all()
    assert not gpu.launches


def test_every_benchmark_batch_has_a_kernel_with_a_small_frame(data):
    for name, build in workloads.MAIN.items():
        first = planned_stages(build())[0]
        assert stages.fits(first.batch, lpx._core.program.EngineOptions("fused")), name
        assert first.pays and ptx.frame_bytes(first.kernel.ptx.decode()) <= 2048, name


@slow
def test_the_ptx_assembles_for_the_oldest_gpu_that_ptxas_knows_with_no_large_frame(tmp_path):
    for stage in planned_stages(workloads.random_standard(10, 30, 100)):
        (tmp_path / "kernel.ptx").write_bytes(source := stage.kernel.ptx)
        assert b".target sm_70" in source and b".extern" not in source and b"nounroll" in source
        if not shutil.which("ptxas"):
            pytest.skip("ptxas is not installed")
        command = ["ptxas", "-arch=sm_75", "-v", "kernel.ptx"]
        report = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)
        assert int(re.search(r"(\d+) bytes stack frame", report.stderr)[1]) <= 2048


def test_the_stand_in_notices_a_race_and_a_misaligned_store():
    body = """.entry solve(.param .align 8 .b8 solve_param_0[4096]) {
        .local .align 8 .b8 __local_depot0[8];
        ld.param.b64 %rd1, [solve_param_0];
        st.b64 [%rd1], %rd1;
        ret;
    }"""
    kernel, memory = ptx.compiled(body), np.zeros(2, np.int64)
    for offset, threads, fault in ((0, 1, 0), (0, 2, 2), (4, 1, 1)):
        parameter = np.array([memory.ctypes.data + offset])
        assert kernel.launch(1, threads, parameter.tobytes()) == fault
