"""Run programs in pure XLA."""

from dataclasses import replace
from functools import partial
from itertools import groupby

import jax
import jax.numpy as jnp
import numpy as np

from lpx._backends.jax.batch_last import BatchLast, BatchLastOps, suits_batch_last
from lpx._backends.jax.chunks import RETRY_CHUNK_SHARE, chunk_size, in_stages
from lpx._backends.jax.interpreted.bytecode import assembled
from lpx._backends.jax.interpreted.interpreter import Interpreter
from lpx._backends.jax.ops import JaxOps, entry_of
from lpx._backends.portable.ops import working_floats
from lpx._core import report
from lpx._core.libraries import is_traced
from lpx._core.primitives import Array
from lpx._core.program import Batch, Plan, Program, Results, all_outputs


def run_in_xla(plan: Plan, batch: Batch, on_cpu: bool) -> Results:
    batch = replace(batch.densified(), on_cpu=on_cpu, may_use_lu=False)
    batch = plan.set_up(batch, partial(run_in_xla, on_cpu=on_cpu))
    programs = plan.programs(batch)
    batch = batch.including(arrays := jax.tree.map(jnp.asarray, batch.arrays))
    results = _zeros(tuple(batch.sized(all_outputs(programs)).items()), arrays)
    if not batch.count:
        return results
    if any(map(is_traced, results.values())):
        return run_stages(programs[1:], batch, run_stages(programs[:1], batch, results, True))
    results = _run_now(programs[:1], batch, results, batch.count)
    for program, repeats in groupby(programs[1:]):
        if np.any(selected := _selected(program, results, _numbers(batch))):
            results = _run_now(tuple(repeats), batch, results, selected)
    return results


def _run_now(
    repeated: tuple[Program, ...], batch: Batch, results: Results, members: int | Array
) -> Results:
    arguments = repeated, isinstance(members, int), *_operands(batch, results)
    if not (watch := report.stopwatch()):
        return _compiled(*arguments)
    report.compiling(lambda: _compiled.lower(*arguments).compile())
    watch.ran(repeated[0], "XLA", results := _compiled(*arguments), members)
    return results


def run_stages(
    programs: tuple[Program, ...], batch: Batch, results: Results, is_first: bool = False
) -> Results:
    """Inside a trace. XLA takes seconds to compile a program, so the rare ones are interpreted."""
    for compiled, group in groupby(programs, lambda program: not program.is_rare and program):
        watch, stages = report.stopwatch(), tuple(group)
        if compiled:
            results = _compiled(stages, is_first, *_operands(batch, results))
        else:
            results = _interpreted(stages, *_operands(batch, results))
        if watch:
            for program in dict.fromkeys(stages):
                watch.built_in(program, "XLA" if compiled else "XLA, interpreted")
    return results


def _numbers(batch: Batch) -> Results:
    return {name: np.asarray(value, batch.dtype) for name, value in batch.numbers.items()}


def _operands(batch: Batch, results: Results) -> tuple[bool, Results, Results, Results]:
    return batch.on_cpu, batch.arrays, _numbers(batch), results


@partial(jax.jit, static_argnums=0)
def _zeros(sizes: tuple[tuple[str, int], ...], arrays: dict[str, Array]) -> Results:
    batch = Batch.of(arrays, {})
    return {name: jnp.zeros((*batch.shape, size), batch.dtype) for name, size in sizes}


@partial(jax.jit, static_argnums=0)
def _selected(program: Program, results: Results, numbers: dict[str, Array]) -> Array:
    return program.selects(results, numbers)


@partial(jax.jit, static_argnums=range(3))
def _compiled(
    repeated: tuple[Program, ...],
    is_first: bool,
    on_cpu: bool,
    arrays: Results,
    numbers: Results,
    earlier: Results,
) -> Results:
    program, batch = repeated[0], Batch.of(arrays, numbers)
    plain = JaxOps(batch.dtype)
    xp = BatchLastOps(plain, on_cpu) if suits_batch_last(batch) else plain
    size = chunk_size(batch.count, working_floats(batch), on_cpu, is_first)

    def solve(_: Array, chunk: Array, before: Results) -> Results:
        # Every loop's carry includes this mask, and so starts with the chunk's size.
        everyone = jnp.ones((size, 1), bool)
        part = Batch.of(plain.part(batch, chunk) | {k: before[k] for k in program.reads}, numbers)
        with xp.only(BatchLast(everyone.T) if isinstance(xp, BatchLastOps) else everyone):
            return xp.run_on(program, part, size)

    return in_stages(
        solve, size, [program.selects] * len(repeated), None if is_first else numbers, earlier
    )


@partial(jax.jit, static_argnums=range(2))
def _interpreted(
    programs: tuple[Program, ...], on_cpu: bool, arrays: Results, numbers: Results, earlier: Results
) -> Results:
    batch = Batch.of(arrays, numbers)
    xp, code = JaxOps(batch.dtype), assembled(programs, batch, earlier)
    # A result that these programs never touch must still fit in a register.
    code.width = max(code.width, *(values.shape[-1] for values in earlier.values()))
    interpreter = Interpreter(xp, code)
    # Its registers are all that it holds, so they may fill a whole chunk's room.
    floats = interpreter.floats_per_member(batch.matrix_shape) // RETRY_CHUNK_SHARE + 1
    size = chunk_size(batch.count, floats, on_cpu, False)
    entries = jnp.array([code.entries[program] for program in programs], jnp.int32)

    def solve(stage: Array, chunk: Array, before: Results) -> Results:
        inputs = xp.part(batch, chunk) | {name: xp.array(value) for name, value in numbers.items()}
        return interpreter.run(entry_of(entries, stage), inputs, before)

    return in_stages(solve, size, [program.selects for program in programs], numbers, earlier)
