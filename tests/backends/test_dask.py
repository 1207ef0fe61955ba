import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest

import lpx
from tests.support.checks import assert_agrees
from tests.support.needs import need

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
