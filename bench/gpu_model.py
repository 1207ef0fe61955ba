"""Estimate the thirteen batches' time on an A100, from their PTX as the stand-in driver runs it.

Nothing here runs on a GPU. A launch takes the longest of four times: that of its traffic, of
issuing its instructions, of issuing its accesses, and of one warp's waits for its loads.
"""

import argparse
import ctypes
import math
import re
import subprocess
import tempfile
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import lpx
from bench import workloads
from bench.data import chosen
from bench.timing import best_time, report, table, timed, use_one_core
from lpx._api.batching import to_batch
from lpx._api.request import Request
from lpx._api.settings import Settings
from lpx._backends.cuda.stages import Stage
from lpx._backends.registry import choose_backend
from lpx._core.program import all_outputs
from lpx._fused.lower.launch import WARP
from tests.support import ptx
from tests.support.torch_on_ptx import as_cuda

MEMBERS, SAMPLE, CORES = 100_000, 64, 8
# An A100 with 40 GB.
_PROCESSORS, _HERTZ, _BYTES_PER_SECOND, _FREE_BYTES = 108, 1.41e9, 1.4e12, 38e9
_REGISTERS, _MOST_WARPS, _CACHE_BYTES = 65_536, 64, 40e6 + 108 * 164e3
# Of a multiprocessor's cycles, for a warp's instruction and for its access to 256 bytes.
_ISSUE, _ACCESS = 0.5, 2.0
# A warp's cycles: for an instruction, and for loads that hit a cache or miss.
_STEP, _HIT, _MISS = 2.0, 100.0, 600.0
_LAUNCH_SECONDS = 8e-6
_PROBES = Path(__file__).with_name("gpu_probes.h").read_text()


class Counts(NamedTuple):
    thread_steps: float
    warp_steps: float
    warp_accesses: float
    warp_waits: float
    bytes: float
    hits: float
    misses: float

    @property
    def serial_seconds(self):
        wait = _HIT + (_MISS - _HIT) * self.misses / max(self.hits + self.misses, 1)
        return (self.warp_steps * _STEP + self.warp_waits * wait) / _HERTZ


class Assembly(NamedTuple):
    seconds: float
    registers: int
    frame: int


@cache
def assembled(source):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_bytes(source)
        command = ["ptxas", "-arch=sm_80", "-v", "kernel.ptx"]
        run = lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True)  # noqa: E731
        seconds, done = timed(run)
    found = (re.search(own, done.stderr)[1] for own in (rb"Used (\d+) reg", rb"(\d+) bytes stack"))
    return Assembly(seconds, *map(int, found))


def planned_stages(fields):
    """The distinct stages of a batch's plan on a GPU, with no set-up run."""
    batch = to_batch(lpx.Problem(**fields), choose_backend("numpy"), {}).for_gpu_kernel()
    batch.numbers.update(Settings().numbers(is_double=True))

    def unsolved(plan, member):
        return {k: np.zeros(n) for k, n in member.sized(all_outputs(plan.programs(member))).items()}

    plan = Request(Settings()).plan(False, batch.matrix_shape)
    batch = plan.set_up(batch, unsolved)
    return [Stage.of(program, batch) for program in dict.fromkeys(plan.programs(batch))]


def _resident_warps(stage, members):
    registers = -(-assembled(stage.kernel.ptx).registers // 8) * 8
    by_registers = _PROCESSORS * min(_MOST_WARPS, _REGISTERS // (registers * WARP))
    by_memory = _FREE_BYTES / 2 / stage.room(math.inf).per_thread / WARP
    return min(by_registers, by_memory, -(-members // WARP))


def _seconds(counts, warps, rounds, resident):
    """For so many `rounds` of a warp, each like the mean of the `warps` that were counted."""
    cycles = max(counts.warp_steps * _ISSUE, counts.warp_accesses * _ACCESS) / _PROCESSORS
    busy = max(counts.bytes / _BYTES_PER_SECOND, cycles / _HERTZ) * rounds
    return max(busy, counts.serial_seconds * max(1, rounds / resident)) / warps


def _executed(fields):
    """Each launch of a call on a sample, with its stage and its counts."""
    launches, of_stage = [], Stage.launches

    def counted(stage, inputs, results, workspace, room):
        members = MEMBERS if stage.batch.count > 1 else 1
        kernel = ptx.compiled(stage.kernel.ptx.decode(), _PROBES)
        totals = (ctypes.c_double * len(Counts._fields)).in_dll(kernel, "totals")
        for launch, own in zip(
            of_stage(stage, inputs, results, workspace, room), (1, members), strict=True
        ):
            lines = min(1 << 16, _CACHE_BYTES / (8 * WARP * _resident_warps(stage, own)))
            ends = workspace, workspace + room.warps_start, workspace + room.total, int(lines)
            (ctypes.c_uint64 * 4).in_dll(kernel, "layout")[:] = ends
            totals[:] = [0.0] * len(totals)
            yield launch
            kernel.end_launch()
            launches.append((stage, own, Counts(*totals)))

    with (
        ptx.simulated() as gpu,
        as_cuda(gpu) as torch,
        mock.patch.object(Stage, "launches", counted),
    ):
        gpu.probes, gpu.free_bytes = _PROBES, 1 << 33
        moved = {id(values): _as_given(torch, name, values) for name, values in fields.items()}
        problem = lpx.Problem(**{name: moved[id(values)] for name, values in fields.items()})
        for _ in range(2):
            launches.clear()
            objective = lpx.solve(problem, engine="fused").objective.numpy()
    np.testing.assert_allclose(objective, lpx.solve(lpx.Problem(**fields)).objective, 1e-6, 1e-6)
    return launches


def _as_given(torch, name, values):
    """As a user would: a bound that is one number as that, and the rest as tensors."""
    is_number = name not in ("A", "c") and (values == values.flat[0]).all()
    return float(values.flat[0]) if is_number else torch.from_numpy(values)


def _varies(name, values):
    return values.ndim > (2 if name == "A" else 1)


def _row(name, fields):
    count = max(len(values) for key, values in fields.items() if _varies(key, values))
    places = np.linspace(0, count - 1, SAMPLE).astype(int)
    sampled = {id(v): v[places] if _varies(key, v) else v for key, v in fields.items()}
    launches, seconds = (
        _executed({k: sampled[id(v)] for k, v in fields.items()}),
        defaultdict(float),
    )
    for stage, members, counts in launches:
        warps, rounds = (SAMPLE / WARP, members / WARP) if members > 1 else (1, 1)
        own = _seconds(counts, warps, rounds, _resident_warps(stage, members))
        seconds[members] += own + _LAUNCH_SECONDS
    first, _, counts = next(launch for launch in launches if launch[1] > 1)
    on_cpu = best_time(lambda: lpx.solve(lpx.Problem(**fields), engine="fused")) / count
    idle, total = 1 - counts.thread_steps / (WARP * counts.warp_steps), sum(seconds.values())
    kilobytes = first.room(math.inf).per_thread / 1e3, counts.bytes / SAMPLE / 1e3
    times = 1e3 * seconds[1], 1e3 * total, 1e3 * on_cpu * MEMBERS / CORES
    registers = assembled(first.kernel.ptx).registers
    return [name, registers, *kilobytes, f"{idle:.0%}", *times, times[2] / times[1]]


def _assembling():
    stages = planned_stages(workloads.random_standard(10, 30, 1000))
    rows = [[stage.program.title, *assembled(stage.kernel.ptx)] for stage in stages]
    return table(["Stage, at 10 × 30", "ptxas, s", "Registers", "Local bytes"], rows)


def main():
    use_one_core()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("batches", nargs="*", help="parts of batch names; all by default")
    rows = [_row(*batch) for batch in chosen(workloads.MAIN, parser.parse_args().batches)]
    header = ["Batch", "Registers", "Workspace, KB", "Moved, KB", "Idle", "Set-up, ms", "A100, ms"]
    estimates = table([*header, f"{CORES} cores, ms", "Cores ÷ A100"], rows)
    report("gpu_model", f"{estimates}\n{_assembling()}")


if __name__ == "__main__":
    main()
