"""What vertices, warm starts, threads and `jax.jit` cost."""

import os

os.environ.update(OMP_NUM_THREADS="1", JAX_ENABLE_X64="1")

from dataclasses import replace
from functools import partial

import jax
import numpy as np

import lpx
from bench import workloads
from bench.timing import median_times, report, table


def _changed(problem):
    """By 1% at random: the costs if they vary, and otherwise whichever limits do."""
    rng, count = np.random.default_rng(1), problem.batch_shape[0]
    for names in (["c"], ["row_lower", "row_upper"], ["lower", "upper"]):
        fields = {name: getattr(problem, name) for name in names}
        if any(values.ndim > 1 for values in fields.values()):
            factors = rng.normal(1, 0.01, (count, fields[names[0]].shape[-1]))
            return replace(problem, **{name: v * factors for name, v in fields.items()})
    raise ValueError("nothing but the matrix varies")


def _ratios(before):
    problem, solve = _changed(before), partial(lpx.solve, engine="fused", threads=1)
    start, jitted = solve(before, vertex=True), jax.jit(partial(lpx.solve, threads=1))
    on_jax = jax.device_put(problem)
    calls = [
        partial(solve, problem),
        partial(solve, problem, vertex=True),
        partial(solve, problem, vertex=True, warm_start=start),
        partial(solve, problem, threads=2),
        lambda: jax.block_until_ready(jitted(on_jax)),
    ]
    objectives = [call().objective for call in calls]
    np.testing.assert_allclose(objectives[1:], objectives[:-1], rtol=1e-6, atol=1e-6)
    plain, vertex, warm, two, jit = median_times(calls, 9)
    return [vertex / plain, vertex / warm, plain / two, jit / plain]


def vertices_and_threads():
    rows = [[name, *_ratios(lpx.Problem(**build()))] for name, build in workloads.MAIN.items()]
    header = ["Vertex ÷ default", "Cold vertex ÷ warm", "One thread ÷ two", "jit ÷ NumPy call"]
    return table(["Batch", *header], rows)


def around_one_member():
    """Every member is a 1% change of one problem, whose basis they all start from."""
    rows, solve = [], partial(lpx.solve, engine="fused", threads=1, vertex=True)
    for name, build in workloads.MAIN.items():
        batch = lpx.Problem(**build())
        if batch.A.ndim == 2 and (best := np.flatnonzero(solve(batch).success)).size:
            copies = batch[np.full(batch.batch_shape, best[0])]
            problem, start = _changed(copies), solve(batch[best[0]])
            calls = [
                partial(solve, problem, warm_start=start),
                partial(solve, problem),
                partial(solve, problem, method="interior-point"),
            ]
            objectives = [call().objective for call in calls]
            np.testing.assert_allclose(objectives[1:], objectives[:-1], rtol=1e-6, atol=1e-6)
            warm, *cold = median_times(calls, 9)
            rows.append([name, *(seconds / warm for seconds in cold)])
    return table(["Batch", "Cold ÷ warm", "Cold by the interior-point method ÷ warm"], rows)


if __name__ == "__main__":
    report(
        "features", "\n".join([vertices_and_threads(), "One basis for all:\n", around_one_member()])
    )
