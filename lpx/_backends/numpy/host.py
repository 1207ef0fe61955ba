"""Run programs on NumPy arrays, by the fused engine or in chunks by NumPy itself."""

from functools import partial

import numpy as np

from lpx._backends.numpy import engine_choice, resident
from lpx._backends.numpy.ops import NumpyOps, chunk_size
from lpx._backends.portable.ops import quiet_arithmetic
from lpx._backends.portable.stages import Fill, run_in_place
from lpx._core.primitives import Array
from lpx._core.program import Batch, EngineOptions, Plan, Program, Results
from lpx._fused.run.threads import usable_cores
from lpx._fused.trace.pattern import Pattern


def kernel_fill(first: Program, batch: Batch, options: EngineOptions) -> Fill | None:
    """None if the array engine is to be used."""
    if options.engine == "array" or not batch.count:
        return None
    pattern = engine_choice.useful_pattern(first, batch)
    if options.engine == "fused":
        engine_choice.require_compiler()
    elif not engine_choice.compiling_pays(first, batch, pattern, options.repeats):
        return None
    return partial(_fill_by_kernel, pattern, options)


def run_plan(
    plan: Plan, batch: Batch, options: EngineOptions, into: Results | None = None
) -> Results:
    """The results that `into` names are written there."""
    programs = plan.programs(batch)
    may_reside = options.engine != "array" and not (options.advance or into)
    if may_reside and (kept := resident.find(programs, batch)):
        return kept.solve(batch)
    fill = kernel_fill(programs[0], batch, options)
    if may_reside and fill:
        resident.keep(programs, batch)
    return run_in_place(plan, programs, batch, fill or partial(_fill_by_numpy, options), into)


def _fill_by_kernel(
    pattern: Pattern | None,
    options: EngineOptions,
    program: Program,
    batch: Batch,
    results: Results,
    members: Array | None,
) -> None:
    from lpx._fused.run import cpu

    threads = options.threads or (usable_cores() if batch.count > 1 else 1)
    advance = options.advance if members is None else None
    cpu.run(cpu.signature(program, batch, pattern), batch, results, members, threads, advance)


def _fill_by_numpy(
    options: EngineOptions, program: Program, batch: Batch, results: Results, members: Array | None
) -> None:
    xp, size = NumpyOps(batch.dtype), chunk_size(batch)
    count = batch.count if members is None else len(members)
    for start in range(0, count, size):
        stop = min(count, start + size)
        chunk = np.arange(start, stop) if members is None else members[start:stop]
        with quiet_arithmetic():
            for name, values in xp.run(program, batch, chunk).items():
                results[name].reshape(batch.count, -1)[chunk] = values
        if options.advance and members is None:
            options.advance(len(chunk))
