"""What JAX's compiler makes of lpx: a step of `scan`, and programs for a GPU that is not there."""

import os

os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1", JAX_ENABLE_X64="1")

import json
import sys

import jax
import numpy as np
from jax.experimental import topologies

import lpx
from bench import workloads
from bench.data import folder
from bench.timing import in_new_process, median_times, report, table, timed, use_one_core


def _solve(c, A, b, **options):
    return lpx.solve(lpx.Problem(c, A, b, b), **options)


def for_an_a100(engine):
    """The seconds to lower and to compile 100,000 LPs of 10 × 30, and the compiled program."""
    configuration = (folder(".") / "a100.txtpb").read_text()
    absent = topologies.get_topology_desc(
        platform="cuda", target_config=configuration, topology="1x1x1"
    )
    sharding = jax.sharding.SingleDeviceSharding(absent.devices[0])
    shapes = [
        jax.ShapeDtypeStruct((100_000, *own), float, sharding=sharding)
        for own in ([30], [10, 30], [10])
    ]
    lowering, lowered = timed(
        lambda: jax.jit(lambda *data: _solve(*data, engine=engine)).lower(*shapes)
    )
    compiling, compiled = timed(lowered.compile)
    return (lowering, compiling), compiled.as_text()


def _scan(count=2000):
    from bench import peers
    from tests.support.reference import members

    fields = workloads.random_standard(10, 30, count)
    data = jax.device_put([fields[name] for name in ("c", "A", "row_lower")])
    scan = jax.jit(
        lambda data: jax.lax.scan(lambda _, own: (0, _solve(*own).objective), 0, data)[1]
    )
    problems = members(fields)
    runs = [
        lambda: np.asarray(scan(data)),
        peers.daqp_loop(problems),
        peers.on_the_dual(peers.daqp_loop, problems),
    ]
    for run in runs[1:]:
        np.testing.assert_allclose(runs[0](), run(), rtol=1e-6, atol=1e-6)
    header = ["A step of `scan`, µs", "A call of DAQP, µs", "DAQP on the dual, µs"]
    return table(header, [[1e6 * seconds / count for seconds in median_times(runs, 9)]])


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(for_an_a100(sys.argv[1])[0]))
    else:
        rows = [
            [name, *in_new_process("bench.compiling", name, LPX_CACHE_DIR="")]
            for name in ("auto", "array")
        ]
        use_one_core()
        report(
            "compiling",
            f"{_scan()}\n{table(['Engine, for an A100', 'Lowering, s', 'Compiling, s'], rows)}",
        )
