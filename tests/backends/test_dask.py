import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest

import lpx
from tests.support.checks import assert_agrees
from tests.support.needs import need, run_python

da = need("dask.array")
PROBLEM = lpx.random_problem(4, 6, 240, family="any")


def lazy(problem, members):
    arrays = {k: v for k, v in vars(problem).items() if isinstance(v, np.ndarray)}
    return replace(problem, **{k: da.from_array(v, {0: members}) for k, v in arrays.items()})


def test_one_task_for_each_chunk_and_none_until_asked():
    solution = lpx.solve(lazy(PROBLEM, 100), vertex=True)
    assert "not computed" in repr(solution)
    assert solution.x.chunks == ((100, 100, 40), (6,))
    assert sum("lpx-solve" in str(key[0]) for key in solution.x.dask if isinstance(key, tuple)) == 3
    assert_agrees(solution.compute(), PROBLEM)


def test_shared_numpy_data_and_chunked_problem_axes():
    problem = lpx.random_problem(4, 6, (5, 8), shared_matrix=True)
    solution = lpx.solve(replace(problem, c=da.from_array(problem.c, (2, 4, 3))))
    assert_agrees(solution.compute(), problem)


def test_unknown_chunk_sizes_are_refused():
    c = da.from_array(PROBLEM.c, 100)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        lpx.Problem(c[c[:, 0] > 0], PROBLEM.A[0])


@pytest.mark.parametrize("planning", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_every_entry_point_with_and_without_query_planning(planning):
    code = f"""
        import dask
        dask.config.set({{"array.query-planning": {planning}}})
        import dask.array as da, numpy as np, lpx

        def results(c):
            A, b = np.array([[1.0, 2, 3]]), c[:, :1]
            problem = lpx.Problem(c, A, b, upper=4 * b)
            vertex = lpx.solve(problem, vertex=True)
            return [
                lpx.solve(problem[3:9], keep=()).objective,
                lpx.solve(problem, history=True, max_iter=30).history.x[:, :2],
                lpx.solve(problem, warm_start=vertex, vertex=True).basis,
                lpx.solve_smoothed(problem, 1.0).x,
                lpx.linprog(c, -A, -b).slack,
                lpx.ranging(problem, vertex).c,
                lpx.locate_vertex(problem, c).x,
                lpx.quantile_regression(c[..., None], np.arange(3.0), 0.3).coef,
            ]

        c = np.random.default_rng(0).uniform(1, 2, (20, 3))
        for lazy, expected in zip(results(da.from_array(c, (10, 2))), results(c), strict=True):
            np.testing.assert_allclose(lazy.compute(), expected, atol=1e-6)
        print("agreed")
    """
    assert run_python(code) == "agreed"


def _once_released(block, flag):
    """The batch's later chunks wait for the test, so that the kill is sure to come midway."""
    while not os.path.exists(flag):
        time.sleep(0.02)
    return block


def test_no_member_is_lost_when_a_worker_is_killed(tmp_path):
    distributed = need("distributed")
    problem, flag = lazy(PROBLEM, 30), str(tmp_path / "released")
    held = problem.c[120:].map_blocks(_once_released, flag, meta=PROBLEM.c[:0])
    solution = lpx.solve(replace(problem, c=da.concatenate([problem.c[:120], held])))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        early = client.persist(solution.objective[:120])
        distributed.wait(early, timeout=120)
        pending = client.compute([solution.status, solution.objective])
        busiest = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
        os.kill(client.run(os.getpid)[busiest], getattr(signal, "SIGKILL", signal.SIGTERM))
        assert not any(future.done() for future in pending)
        (tmp_path / "released").touch()
        status, objective = (future.result(timeout=120) for future in pending)
    assert_agrees(replace(solution, status=status, objective=objective), PROBLEM)
