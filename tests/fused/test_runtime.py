"""The kernel among threads, processes, signals and its own cache."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import lpx
from lpx._fused.run import cache, compiler, cpu
from tests.support.checks import assert_agrees
from tests.support.needs import run_python

PROBLEM = lpx.random_problem(3, 7, 1001)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def objectives(problem=PROBLEM, **options):
    return lpx.solve(problem, engine="fused", **options).objective


def test_threads_and_ragged_groups_change_no_bit():
    expected = objectives(threads=1)
    np.testing.assert_array_equal(objectives(threads=3), expected)
    for count in (2, 7, 9, 17):
        np.testing.assert_array_equal(objectives(PROBLEM[:count]), expected[:count])


def test_any_memory_layout():
    other = replace(PROBLEM, A=np.asfortranarray(PROBLEM.A), c=PROBLEM.c[::-1].copy()[::-1])
    np.testing.assert_array_equal(objectives(other), objectives())


def test_calls_from_several_threads():
    problems = [lpx.random_problem(2, 4 + k % 2, 300, seed=k) for k in range(6)]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(objectives, problems))
    np.testing.assert_array_equal(together, list(map(objectives, problems)))


@pytest.mark.parametrize(("vector_bytes", "tile"), [(16, 5), (32, 3)])
def test_other_processors_lane_counts(monkeypatch, vector_bytes, tile):
    processor = compiler.host()._replace(vector_bytes=vector_bytes, widest_tile=tile)
    monkeypatch.setattr(cpu, "host", lambda: processor)
    problem = lpx.random_problem(7, 9, 50, family="any")
    assert_agrees(lpx.solve(problem, vertex=True, engine="fused"), problem)


def test_the_cache_reuses_kernels_and_is_bounded(monkeypatch):
    compiled = []
    monkeypatch.setattr(cache, "CAPACITY", 1)
    monkeypatch.setattr(cache, "_kernels", type(cache._kernels)())
    monkeypatch.setattr(
        cache, "compile_kernel", lambda s: compiled.append(s) or compiler.compile_kernel(s)
    )
    objectives(PROBLEM[:20])
    objectives(PROBLEM[20:50], tol=1e-6, max_iter=50)
    assert len(compiled) == 1
    objectives(lpx.random_problem(2, 3, 5))
    assert len(compiled) == 2 and len(cache._kernels) == 1


def test_auto_compiles_for_a_large_batch_and_in_a_loop_but_not_for_one_call():
    code = """
        import lpx
        from lpx._fused.run import cache
        lpx.solve(lpx.random_problem(10, 30))
        counts = [len(cache._kernels)]
        for seed in range(30):
            lpx.solve(lpx.random_problem(10, 30, seed=seed))
        counts.append(len(cache._kernels))
        lpx.solve(lpx.random_problem(5, 10, 50000))
        print(counts[0] == 0 < counts[1] < len(cache._kernels))
    """
    assert run_python(code) == "True"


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


@posix_only
def test_ctrl_c_stops_a_solve_that_would_not_end():
    code = """
        import os, signal, threading, numpy as np, lpx
        signal.signal(signal.SIGINT, signal.default_int_handler)
        problem = lpx.random_problem(20, 40, 64)
        options = dict(method=lpx.Entropic(search="steepest"), engine="fused", tol=1e-300)
        lpx.solve(problem, max_iter=1, **options)
        for threads in (1, 2):
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                lpx.solve(problem, max_iter=10**12, threads=threads, **options)
            except KeyboardInterrupt:
                print("stopped", end=" ")
        print(lpx.solve(problem, engine="fused").success.all())
    """
    assert run_python(code) == "stopped stopped True"
