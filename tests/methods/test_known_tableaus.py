"""Members with one small matrix start from the tableaus that earlier ones have ended at."""

from dataclasses import replace

import numpy as np
import pytest

import lpx
from bench import workloads
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.stages import first_stage_alone


def other_limits(count):
    one = lpx.random_problem(12, 30, family="boxed")
    limits = one.row_lower * (
        1 + np.random.default_rng(0).uniform(-3, 3, (count, 1)) * np.tile([1, 0], 6)
    )
    return replace(one, row_lower=limits, row_upper=limits)


BATCHES = {
    "costs": lambda count: lpx.Problem(**workloads.support_function(60, 6, count)),
    "no costs": lambda count: lpx.Problem(**workloads.hull_membership(100, 5, count)),
    "limits": other_limits,
}


@pytest.mark.parametrize("varied", BATCHES)
def test_they_take_fewer_pivots_than_from_the_reference(varied):
    problem = BATCHES[varied](1024)
    with first_stage_alone():
        pooled, plain = (lpx.solve(problem, engine=engine) for engine in ("auto", "array"))
    assert pooled.iterations.mean() < 0.7 * plain.iterations.mean()
    is_proved = np.isin(pooled.status, (0, 2))
    assert is_proved.mean() > 0.99
    sample = np.flatnonzero(is_proved)[-64:]
    assert_agrees(pooled[sample], problem[sample])


def test_the_number_of_threads_changes_nothing():
    problem = BATCHES["costs"](1000)
    one, three = (lpx.solve(problem, vertex=True, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.iterations, three.iterations)
    np.testing.assert_array_equal(one.x, three.x)
    assert_vertices(one[-32:], problem[-32:])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_wild_members_do_not_harm_the_others(dtype):
    fields = {
        name: own.astype(dtype) for name, own in workloads.support_function(60, 6, 512).items()
    }
    tame = lpx.solve(lpx.Problem(**fields))
    fields["c"][::4] *= np.resize([1e15, np.nan, 1e-15, 0], (128, 1)).astype(dtype)
    solution, others = lpx.solve(lpx.Problem(**fields)), np.arange(512) % 4 > 0
    assert solution.success[others].all() and solution.iterations[others].mean() < 7
    rtol = 1e-8 if dtype is np.float64 else 1e-4
    np.testing.assert_allclose(solution.objective[others], tame.objective[others], rtol)
