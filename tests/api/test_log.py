"""Each stage that runs is reported through the "lpx" logger."""

import logging
from functools import partial

import numpy as np
import pytest

import lpx
from lpx._core import report
from lpx._fused.run import cache
from tests.support.needs import need
from tests.support.stages import logged

PROBLEM = lpx.random_problem(4, 6, 40, family="any")


def test_each_stage_gives_its_method_engine_members_and_time(runner):
    with logged() as stages:
        solution = runner.solve(PROBLEM, method="interior-point")
    first, second = stages
    assert (first.method, second.method) == ("interior point", "homogeneous interior point")
    assert first.members_in == 40 and second.members_left == 0
    assert first.members_left == second.members_in >= np.count_nonzero(solution.status) > 0
    engines = {
        "lanes": "lane kernel",
        "general": "general kernel",
        "jax": "XLA",
        "cupy-fused": "CUDA",
    }
    assert engines.get(runner.name, runner.name) in first.engine and first.seconds > 0
    assert first.getMessage().startswith(f"interior point, by {first.engine}: 40 in, ")


def test_compiling_is_told_apart(monkeypatch):
    monkeypatch.setenv("LPX_CACHE_DIR", "")
    monkeypatch.setattr(cache, "_kernels", type(cache._kernels)())
    with logged() as stages:
        for _ in range(2):
            lpx.indicator([[1, 1]], [1, 0.01])
    cold, warm = stages
    assert cold.seconds > cold.compile_seconds > 0 == warm.compile_seconds
    assert "of which compiling" in cold.getMessage() and "compiling" not in warm.getMessage()


def test_single_problems_are_reported():
    with logged() as stages:
        lpx.linprog([1], [[-1]], [-2])
        lpx.solve_each([lpx.random_problem(2, 3), lpx.random_problem(3, 5)])
    assert [(stage.members_in, stage.members_left) for stage in stages] == [(1, 0), (2, 0)]


@pytest.mark.parametrize("engine", ["auto", "array"])
def test_a_jitted_function_is_reported_as_it_is_built(engine):
    solve = partial(lpx.solve, method="interior-point", engine=engine, tol=3e-7)
    with logged() as stages:
        need("jax").jit(solve).lower(PROBLEM[:7])
    assert [stage.method for stage in stages] == ["interior point", "homogeneous interior point"]
    assert "built into a jitted function" in stages[0].getMessage()


def test_nothing_is_timed_or_counted_when_nobody_listens(monkeypatch):
    monkeypatch.setattr(report, "Stopwatch", None)
    assert not logging.getLogger("lpx").isEnabledFor(logging.INFO)
    assert lpx.solve(PROBLEM[0]).status == lpx.solve(PROBLEM).status[0]
