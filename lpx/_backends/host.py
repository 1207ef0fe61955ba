"""Run programs on NumPy arrays, by the fused engine or in chunks by NumPy itself."""

from functools import partial
from typing import Any

import numpy as np

from lpx._backends import engine_choice, resident
from lpx._backends.numpy_ops import NumpyOps, chunk_size
from lpx._backends.stages import Fill, blank_results, run_in_place
from lpx._fused.pattern import Pattern
from lpx._primitives import Array
from lpx._program import Batch, Execution, Job, Program, Results
from lpx._threads import usable_cores


def quiet_arithmetic() -> Any:
    """Masked entries and failed members compute with NaN and infinity on purpose."""
    return np.errstate(all="ignore")


def kernel_fill(first: Program, batch: Batch, execution: Execution) -> Fill | None:
    """None if the array engine is to be used."""
    if execution.engine == "array" or not batch.count:
        return None
    pattern = engine_choice.useful_pattern(first, batch)
    if execution.engine == "fused":
        engine_choice.require_compiler()
    elif not engine_choice.compiling_pays(first, batch, pattern, execution.repeats):
        return None
    return partial(_fill_by_kernel, pattern, execution)


def run_job(job: Job, batch: Batch, execution: Execution, into: Results | None = None) -> Results:
    """The results that `into` names are written there."""
    programs = job.programs(batch)
    may_reside = execution.engine != "array" and not (execution.advance or into)
    if may_reside and (kept := resident.find(programs, batch)):
        return kept.solve(batch)
    fill = kernel_fill(programs[0], batch, execution)
    if may_reside and fill:
        resident.keep(programs, batch)
    results = blank_results(job, programs, batch, into)
    return run_in_place(programs, batch, fill or partial(_fill_by_numpy, execution), results)


def _fill_by_kernel(
    pattern: Pattern | None,
    execution: Execution,
    program: Program,
    batch: Batch,
    results: Results,
    members: Array | None,
) -> None:
    from lpx._fused import cpu

    threads = execution.threads or (usable_cores() if batch.count > 1 else 1)
    advance = execution.advance if members is None else None
    cpu.run(cpu.signature(program, batch, pattern), batch, results, members, threads, advance)


def _fill_by_numpy(
    execution: Execution, program: Program, batch: Batch, results: Results, members: Array | None
) -> None:
    xp, size = NumpyOps(batch.dtype), chunk_size(batch)
    count = batch.count if members is None else len(members)
    for start in range(0, count, size):
        stop = min(count, start + size)
        chunk = np.arange(start, stop) if members is None else members[start:stop]
        with quiet_arithmetic():
            for name, values in xp.run(program, batch, chunk).items():
                results[name].reshape(batch.count, -1)[chunk] = values
        if execution.advance and members is None:
            execution.advance(len(chunk))
