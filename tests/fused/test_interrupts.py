"""Ctrl-C, wherever it lands, leaves the process sound."""

import os

import pytest

from tests.support.needs import run_python

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")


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


@pytest.mark.parametrize("target", ["cpu", "cuda"])
def test_an_interrupted_compile_may_be_kept_and_collected(target, monkeypatch):
    monkeypatch.setenv("LPX_CACHE_DIR", "")
    code = f"""
        import gc, os, signal, time, llvmlite.binding as llvm, lpx
        from lpx._fused.run import cuda
        signal.signal(signal.SIGINT, signal.default_int_handler)
        verify = llvm.ModuleRef.verify

        def interrupted(module):
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.05)

        def build():
            if "{target}" == "cuda":
                return cuda._assembled("define void @f() {{ ret void }}")
            return lpx.indicator([[1, 1]], [1, 0.01])

        def handle():
            try:
                build()
            except KeyboardInterrupt as error:
                kept = error
                print("stopped", end=" ")

        llvm.ModuleRef.verify = interrupted
        for _ in range(3):
            handle()
            gc.collect()
        llvm.ModuleRef.verify = verify
        print(len(build()) > 0)
    """
    assert run_python(code) == "stopped stopped stopped True"


def test_an_interrupt_at_any_call_leaves_nothing_running_and_is_not_lost():
    """Python looks for signals as it enters a function, so one is raised at each entry in turn."""
    code = """
        import itertools, sys, time, lpx
        from lpx._fused.run import cache
        problem, running, unraisable = lpx.random_problem(2, 40, 1000), [], []
        sys.unraisablehook = unraisable.append

        def solve():
            return lpx.solve(problem, method="interior-point", engine="fused", threads=3)

        def slowly(run):
            def slow(*arguments):
                running.append(1)
                time.sleep(0.002)
                running.pop()
            return slow

        assert solve().success.all()
        for signature, kernel in list(cache._kernels.items()):
            cache._kernels[signature] = kernel._replace(run=slowly(kernel.run))
        calls = []
        sys.settrace(lambda frame, *_: calls.append(frame.f_code.co_filename))
        solve()
        sys.settrace(None)
        runtime = ("threading.py", "threads.py", "cpu.py", "recycling.py")
        turns = [k for k, name in enumerate(calls) if name.endswith(runtime)]
        left = 0
        for turn in turns:
            count = itertools.count()

            def interrupt(*_):
                if next(count) == turn:
                    raise KeyboardInterrupt

            try:
                sys.settrace(interrupt)
                solve()
            except KeyboardInterrupt:
                left += len(running)
                time.sleep(0.001)
                left += len(running)
            sys.settrace(None)
        lost = [seen for seen in unraisable if "genexpr" not in repr(seen.object)]
        print(len(turns) > 10, left, len(lost))
    """
    assert run_python(code) == "True 0 0"


def test_a_process_that_can_start_no_thread_still_solves(monkeypatch):
    monkeypatch.setenv("LPX_CACHE_DIR", "")
    code = """
        import _thread, threading, lpx
        def refuse(*_):
            raise RuntimeError("can't start new thread")
        _thread.start_new_thread = threading._start_new_thread = refuse
        print(lpx.solve(lpx.random_problem(2, 3, 500), threads=2))
    """
    assert run_python(code) == "Solution(batch (500,): 500 OPTIMAL)"
