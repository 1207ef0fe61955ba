"""What vertices, warm starts, threads, `linprog` and `jax.jit` cost."""

import os

os.environ.update(OMP_NUM_THREADS="1", JAX_ENABLE_X64="1")

from dataclasses import replace
from functools import partial

import jax
import numpy as np
from scipy import optimize

import lpx
from bench import workloads
from bench.timing import median_times, report, table, timed


def vertices_and_threads():
    rows = []
    for name, build in workloads.RANDOM.items():
        before = lpx.Problem(**build())
        problem = replace(
            before, c=before.c * np.random.default_rng(1).normal(1, 0.01, before.c.shape)
        )
        solve, on_jax = partial(lpx.solve, engine="fused", threads=1), jax.device_put(problem)
        start, jitted = solve(before, vertex=True), jax.jit(partial(lpx.solve, threads=1))
        calls = [
            partial(solve, problem),
            partial(solve, problem, vertex=True),
            partial(solve, problem, vertex=True, warm_start=start),
            partial(solve, problem, threads=2),
            lambda jitted=jitted, on_jax=on_jax: jax.block_until_ready(jitted(on_jax)),
        ]
        objectives = [call().objective for call in calls]
        np.testing.assert_allclose(objectives[1:], objectives[:-1], rtol=1e-6, atol=1e-6)
        plain, vertex, warm, two, jit = median_times(calls, 15)
        rows.append([name, vertex / plain, vertex / warm, plain / two, jit / plain])
    header = [
        "Batch",
        "Vertex ÷ default",
        "Cold vertex ÷ warm",
        "One thread ÷ two",
        "jit ÷ NumPy call",
    ]
    return table(header, rows)


def one_at_a_time():
    batch = lpx.random_problem(10, 30, 200)
    calls = [{"c": p.c, "A_eq": p.A, "b_eq": p.row_lower} for p in batch]
    loops = [lambda f=f: [f(**call).fun for call in calls] for f in (lpx.linprog, optimize.linprog)]
    first = timed(partial(lpx.linprog, **calls[0]))[0]
    np.testing.assert_allclose(loops[0](), loops[1](), rtol=1e-6)
    ours, theirs = (1e3 * seconds / len(calls) for seconds in median_times(loops, 7))
    header = ["First call, ms", "lpx in a loop, ms", "SciPy in a loop, ms", "Ratio"]
    return table(header, [[1e3 * first, ours, theirs, theirs / ours]])


if __name__ == "__main__":
    single = one_at_a_time()
    report("features", f"{vertices_and_threads()}\nOne 10 × 30 LP through `linprog`:\n\n{single}")
