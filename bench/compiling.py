"""What JAX's compiler makes of lpx: a step of `scan`, and programs for a GPU that is not there."""

import os

os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1", JAX_ENABLE_X64="1")

import json
import sys

import jax
import numpy as np
from jax.experimental import topologies

import lpx
from bench import peers, workloads
from bench.data import folder
from bench.peers.forms import each_lp
from bench.timing import best_time, in_new_process, median_times, report, table, timed, use_one_core


def _solve(c, A, b, **options):
    return lpx.solve(lpx.Problem(c, A, b, b), **options)


def _compiled(engine, sharding):
    """The seconds to lower and to compile 100,000 LPs of 10 × 30, and the compiled program."""
    shapes = [
        jax.ShapeDtypeStruct((100_000, *own), float, sharding=sharding)
        for own in ([30], [10, 30], [10])
    ]
    lowering, lowered = timed(
        lambda: jax.jit(lambda *data: _solve(*data, engine=engine)).lower(*shapes)
    )
    compiling, compiled = timed(lowered.compile)
    return (lowering, compiling), compiled.as_text()


def for_an_a100(engine):
    configuration = (folder(".") / "a100.txtpb").read_text()
    absent = topologies.get_topology_desc(
        platform="cuda", target_config=configuration, topology="1x1x1"
    )
    return _compiled(engine, jax.sharding.SingleDeviceSharding(absent.devices[0]))


def _later_stages(count=1024):
    """Pure XLA on members that all need the second stage, which only "auto" interprets."""
    fields = workloads.random_standard(10, 30, count)
    data = jax.device_put([fields["c"], abs(fields["A"]), -abs(fields["row_lower"])])
    rows = []
    for method in ("auto", "interior-point"):
        solve = jax.jit(lambda *data, m=method: _solve(*data, engine="array", method=m).status)

        def run(solve=solve):
            np.testing.assert_array_equal(solve(*data), lpx.Status.INFEASIBLE)

        first, seconds = timed(run)[0], best_time(run)
        rows.append([method, first - seconds, 1e6 * seconds / count])
    return table(["Method, on infeasible LPs", "Compiling, s", "µs per LP"], rows)


def _scan(count=2000):
    fields = workloads.random_standard(10, 30, count)
    data = jax.device_put([fields[name] for name in ("c", "A", "row_lower")])
    scan = jax.jit(
        lambda data: jax.lax.scan(lambda _, own: (0, _solve(*own).objective), 0, data)[1]
    )
    lps = each_lp(fields)
    runs = {name: peer(lps) for name, peer in peers.COLD.items() if name.startswith("DAQP")}
    runs["lpx"] = lambda: np.asarray(scan(data))
    for run in runs.values():
        np.testing.assert_allclose(run(), runs["lpx"](), rtol=1e-6, atol=1e-6)
    *theirs, ours = (1e6 * seconds / count for seconds in median_times(list(runs.values()), 9))
    peer, name = min(zip(theirs, runs, strict=False))
    header = ["A step of `scan`, µs", "Fastest peer", "Peer, µs", "Ratio"]
    return table(header, [[ours, name, peer, peer / ours]])


_TARGETS = {
    "An A100, auto": lambda: for_an_a100("auto"),
    "An A100, array": lambda: for_an_a100("array"),
    "This CPU, array": lambda: _compiled("array", None),
}

if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(_TARGETS[sys.argv[1]]()[0]))
    else:
        rows = [
            [name, *in_new_process("bench.compiling", name, LPX_CACHE_DIR="")] for name in _TARGETS
        ]
        compiling = table(["For, and engine", "Lowering, s", "Compiling, s"], rows)
        use_one_core()
        report("compiling", f"{_scan()}\n{compiling}\n{_later_stages()}")
