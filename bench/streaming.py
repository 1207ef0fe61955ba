"""Stream ten million LPs through two Dask workers, and watch their memory."""

import argparse
import time

import dask
import dask.array as da
import psutil
from distributed import Client, LocalCluster

import lpx
from bench.timing import report, table

_CHUNK = 50_000


def lazy_batch(count, m=10, n=30):
    """Each chunk is drawn when it is needed, and dropped once it is solved."""
    rng = da.random.default_rng(0)
    A = rng.standard_normal((count, m, n), chunks=(_CHUNK, m, n))
    c, inside = (rng.uniform(0.1, 1, (count, n), chunks=(_CHUNK, n)) for _ in range(2))
    b = da.einsum("kmn,kn->km", A, inside)
    return lpx.Problem(c, A, b, b)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000_000)
    count = parser.parse_args().count
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        problem, started, peak = lazy_batch(count), time.perf_counter(), 0
        workers = [psutil.Process(pid) for pid in client.run(lambda: psutil.Process().pid).values()]
        solution = lpx.solve(problem)
        pending = client.compute(dask.delayed(int)(solution.success.sum()))
        while not pending.done():
            peak = max(peak, *(worker.memory_info().rss for worker in workers))
            time.sleep(0.1)
        row = [
            f"{count:,}",
            f"{pending.result():,}",
            problem.A.nbytes / 1e9,
            time.perf_counter() - started,
            peak / 1e9,
        ]
    report(
        "streaming",
        table(["10 × 30 LPs", "OPTIMAL", "Matrices, GB", "Seconds", "Peak per worker, GB"], [row]),
    )


if __name__ == "__main__":
    main()
