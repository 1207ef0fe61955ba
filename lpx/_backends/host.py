"""Run programs on NumPy arrays, by the fused engine or in chunks by NumPy itself."""

from typing import Any, NamedTuple

import numpy as np

from lpx._backends import engine_choice
from lpx._backends.numpy_ops import NumpyOps, chunk_size
from lpx._fused.pattern import Pattern
from lpx._primitives import Array
from lpx._program import Batch, Execution, Program, Results, all_outputs
from lpx._threads import usable_cores


class Plan(NamedTuple):
    programs: tuple[Program, ...]
    fused: bool = False
    pattern: Pattern | None = None


def quiet_arithmetic() -> Any:
    """Masked entries and failed members compute with NaN and infinity on purpose."""
    return np.errstate(all="ignore")


def fused_plan(programs: tuple[Program, ...], batch: Batch, execution: Execution) -> Plan | None:
    """None if the array engine is to be used."""
    if execution.engine == "array" or not batch.count:
        return None
    pattern = engine_choice.useful_pattern(programs[0], batch)
    if execution.engine == "fused":
        engine_choice.require_compiler()
    elif not engine_choice.compiling_pays(programs[0], batch, pattern):
        return None
    return Plan(programs, True, pattern)


def run(plan: Plan, batch: Batch, execution: Execution) -> Results:
    first, *later = plan.programs
    results = {
        name: (np.empty if name in first.outputs else np.zeros)((*batch.shape, size), batch.dtype)
        for name, size in all_outputs(plan.programs).items()
    }
    fill = _fill_by_kernel if plan.fused else _fill_by_numpy
    fill(plan, first, batch, results, None, execution)
    for program in later:
        selected = program.selects(results, batch.numbers)
        if selected.any():
            informed = batch.including({name: results[name] for name in program.reads})
            quietly = Execution(execution.engine, execution.threads)
            fill(plan, program, informed, results, np.flatnonzero(selected), quietly)
    return results


def _fill_by_kernel(
    plan: Plan,
    program: Program,
    batch: Batch,
    results: Results,
    members: Array | None,
    execution: Execution,
) -> None:
    from lpx._fused import cpu

    threads = execution.threads or (usable_cores() if batch.count > 1 else 1)
    signature = cpu.signature(program, batch, plan.pattern)
    cpu.run(signature, batch, results, members, threads, execution.advance)


def _fill_by_numpy(
    plan: Plan,
    program: Program,
    batch: Batch,
    results: Results,
    members: Array | None,
    execution: Execution,
) -> None:
    xp, size = NumpyOps(batch.dtype), chunk_size(batch)
    count = batch.count if members is None else len(members)
    for start in range(0, count, size):
        stop = min(count, start + size)
        chunk = np.arange(start, stop) if members is None else members[start:stop]
        with quiet_arithmetic():
            for name, values in xp.run(program, batch, chunk).items():
                results[name].reshape(batch.count, -1)[chunk] = values
        if execution.advance:
            execution.advance(len(chunk))
