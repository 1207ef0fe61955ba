"""How time and memory grow with the batch and with the problem, on one core."""

from bench.timing import best_time, report, table, timed, use_one_core

use_one_core()

import ctypes
import tracemalloc
from functools import partial

import numpy as np

import lpx
from bench import peers, workloads
from lpx._fused.lower.ir import Function, Module
from lpx._fused.run import processor
from tests.support.reference import members

_SUMS = 12


def peak_flops():
    """Of a loop of independent multiply-adds in registers, as wide as the kernel's."""
    module = Module(np.dtype(float), processor.host().vector_bytes // 8)
    f, trips = Function(module, ["ptr"]), 20_000_000
    with f.loop(0, trips, carry=[module.constant(k + 2.0) for k in range(_SUMS)]) as i:
        i.values = [
            f.add_product(module.constant(0.5), total, module.constant(0.5)) for total in i.values
        ]
    for total in i.values:
        f.do(f"store volatile {module.real} {total}, ptr {f.parameters[0]}, align 8")
    f.finish("void @spin")
    engine, sink = processor.load(processor.assemble(module.text())), np.empty(module.lanes)
    spin = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("spin"))
    return 2 * trips * _SUMS * module.lanes / best_time(lambda: spin(sink.ctypes.data))


def by_batch_size():
    whole, rows = lpx.Problem(**workloads.random_standard(10, 30, 1_000_000)), []
    for count in (10, 100, 1000, 10_000, 100_000, 1_000_000):
        solve = partial(lpx.solve, whole[:count], engine="fused")
        solve()
        tracemalloc.start()
        solution = solve()
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert solution.success.all()
        del solution
        rows.append([f"{count:,}", 1e6 * best_time(solve) / count, (peak - held) / 1e6])
    return table(["10 × 30 LPs", "µs per LP", "MB beyond inputs and outputs"], rows)


def by_problem_size():
    dense = [
        (5, 10, 8192),
        (10, 30, 2048),
        (25, 100, 256),
        (50, 150, 64),
        (100, 300, 16),
        (250, 750, 8),
        (500, 1500, 2),
    ]
    families = [("dense", workloads.random_standard(*size)) for size in dense]
    families += [("grid paths", workloads.grid_paths(side, 64)) for side in (5, 10, 16, 32)]
    peak, rows = peak_flops(), []
    for family, fields in families:
        problem, sample = lpx.Problem(**fields), members(fields, 32)
        solve = partial(
            lpx.solve,
            problem,
            engine="fused" if problem.A.shape[-2] <= 100 or family != "dense" else "auto",
        )
        solution, (m, n) = solve(), problem.A.shape[-2:]
        ours = best_time(solve) / len(solution)
        seconds, objectives = timed(peers.highs_warm(sample) or peers.highs_cold(sample))
        np.testing.assert_allclose(
            solution.objective[: len(sample)], objectives, rtol=1e-6, atol=1e-6
        )
        # A factorisation and six products for each iteration, and for the start.
        flops = (solution.iterations.mean() + 1) * (m * m * n + m**3 / 3 + 12 * m * n + 4 * m * m)
        share = f"{flops / ours / peak:.0%}" if family == "dense" else None
        theirs = seconds / len(sample)
        rows.append([f"{family} {m} × {n}", 1e6 * ours, 1e6 * theirs, theirs / ours, share])
    header = ["Problem", "lpx, µs", "HiGHS, µs", "Ratio", "Share of peak"]
    return f"{table(header, rows)}\nThe core's measured peak is {peak / 1e9:.0f} GFLOP/s.\n"


if __name__ == "__main__":
    report("scaling", f"{by_batch_size()}\n{by_problem_size()}")
