"""The kernel among threads, processes and its own cache."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import lpx
from lpx._fused.run import cache, threads
from tests.support.checks import assert_agrees
from tests.support.layouts import forced
from tests.support.needs import run_python

PROBLEM = lpx.random_problem(3, 7, 1001)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork")


def objectives(problem=PROBLEM, **options):
    return lpx.solve(problem, engine="fused", **options).objective


@pytest.fixture(params=["lanes", "lanes of any shape", "general"])
def layout(request):
    with forced(request.param):
        yield


@pytest.mark.parametrize("method", ["interior-point", "dual-simplex"])
def test_threads_and_ragged_groups_change_no_bit(layout, method):
    expected = objectives(threads=1, method=method)
    np.testing.assert_array_equal(objectives(threads=3, method=method), expected)
    for count in (2, 7, 9, 17):
        np.testing.assert_array_equal(objectives(PROBLEM[:count], method=method), expected[:count])


def test_any_memory_layout(layout):
    other = replace(PROBLEM, A=np.asfortranarray(PROBLEM.A), c=PROBLEM.c[::-1].copy()[::-1])
    np.testing.assert_array_equal(objectives(other), objectives())


def test_calls_from_several_threads(layout):
    problems = [lpx.random_problem(2, 4 + k % 2, 300, seed=k) for k in range(6)]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(objectives, problems))
    np.testing.assert_array_equal(together, list(map(objectives, problems)))


@pytest.mark.parametrize("vector_bytes", [16, pytest.param(32, marks=pytest.mark.slow)])
def test_other_processors_lane_counts(vector_bytes):
    problem = lpx.random_problem(7, 9, 50, family="any")
    with forced("lanes", vector_bytes):
        assert_agrees(lpx.solve(problem, vertex=True, engine="fused"), problem)


@pytest.mark.parametrize("layout", ["general", "lanes of any shape"])
@pytest.mark.parametrize(
    "vector_bytes", [*(pytest.param(v, marks=pytest.mark.slow) for v in (16, 32)), 64]
)
def test_a_kernel_for_any_shape_at_every_size_modulo_the_width(vector_bytes, layout):
    with forced(layout, vector_bytes):
        for m, n in product(range(1, 10), range(1, 10)):
            problem = lpx.random_problem(m, n, 6, family="any")
            assert_agrees(lpx.solve(problem, vertex=True, engine="fused"), problem)


def test_the_cache_in_memory_reuses_kernels_and_is_bounded(monkeypatch):
    loaded, load = [], cache._loaded
    monkeypatch.setattr(cache, "CAPACITY", 1)
    monkeypatch.setattr(cache, "_kernels", type(cache._kernels)())
    monkeypatch.setattr(cache, "_loaded", lambda s: loaded.append(s) or load(s))
    with forced("general"):
        objectives(PROBLEM[:20])
        objectives(lpx.random_problem(2, 3, 5), tol=1e-6, max_iter=50)
        assert len(loaded) == 1
        objectives(lpx.random_problem(3, 2, 5))
    assert len(loaded) == 2 and len(cache._kernels) == 1


def test_auto_compiles_a_lane_kernel_only_where_it_repays(tmp_path, monkeypatch):
    monkeypatch.setenv("LPX_CACHE_DIR", str(tmp_path))
    code = """
        import lpx
        from lpx._fused.run import cache
        def lane_kernels(*sizes, calls=1):
            problem = lpx.random_problem(*sizes)
            for _ in range(calls):
                lpx.solve(problem)
            return [signature.shape for signature in cache._kernels if signature.is_in_lanes]
        print(lane_kernels(4, 9), lane_kernels(5, 10, 500), lane_kernels(5, 10, 100_000))
        print(lane_kernels(5, 10, 100_000, calls=8)[-1])
    """
    assert run_python(code).split("\n") == ["[] [] [None]", "(5, 10)"]


def test_forbidden_executable_memory_leaves_the_array_engine():
    code = """
        import llvmlite.binding as llvm, lpx
        def forbidden():
            raise OSError(1, "cannot allocate executable memory")
        llvm.check_jit_execution, llvm.create_mcjit_compiler = forbidden, None
        print(lpx.linprog([1], [[-1]], [-2]).fun, lpx.solve(lpx.random_problem(2, 3, 9)))
        try:
            lpx.solve(lpx.random_problem(2, 3), engine="fused")
        except RuntimeError as error:
            print("executable memory" in str(error))
    """
    assert run_python(code).split("\n") == ["2.0 Solution(batch (9,): 9 OPTIMAL)", "True"]


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000"}, 3),
        (
            "4:cpu,cpuacct:/a",
            {"cpu,cpuacct/a/cpu.cfs_quota_us": "400", "cpu,cpuacct/a/cpu.cfs_period_us": "100"},
            4,
        ),
        ("4:cpu:/hidden", {"cpu/cpu.cfs_quota_us": "50", "cpu/cpu.cfs_period_us": "100"}, 1),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, np.inf),
        ("nonsense", {"cpu.max": "1 0"}, np.inf),
    ],
)
def test_container_quotas(tmp_path, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads.container_quota(tmp_path) == cores


@posix_only
def test_forked_workers():
    code = """
        import multiprocessing, lpx
        def solved(columns):
            return int(lpx.solve(lpx.random_problem(3, columns, 500), engine="fused").success.sum())
        solved(6)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(solved, [6, 7]))
    """
    assert run_python(code) == "[500, 500]"
