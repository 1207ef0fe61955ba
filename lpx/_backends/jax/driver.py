"""Run programs in pure XLA."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lpx._backends.jax.batch_last import BatchLast, BatchLastOps, suits_batch_last
from lpx._backends.jax.bytecode import assembled
from lpx._backends.jax.interpreter import Interpreter
from lpx._backends.jax.ops import JaxOps, entry_of, rows_of
from lpx._backends.portable.ops import working_floats
from lpx._core.libraries import is_traced
from lpx._core.primitives import Array
from lpx._core.program import Batch, Plan, Program, Results, all_outputs

_FLOATS_PER_CPU_CHUNK = 1_500_000
_MEMBERS_PER_CPU_CHUNK = 64
_FLOATS_PER_GPU_CHUNK = 250_000_000
# Later programs get few members, and pay for a whole chunk.
_RETRY_CHUNK_SHARE = 8


def run_in_xla(plan: Plan, batch: Batch, on_cpu: bool) -> Results:
    batch = plan.completed(replace(batch.densified(), on_cpu=on_cpu))
    programs = plan.programs(batch)
    batch = batch.including(arrays := jax.tree.map(jnp.asarray, batch.arrays))
    results = _zeros(tuple(batch.sized(all_outputs(programs)).items()), arrays)
    if not batch.count:
        return results
    results = run_stages(programs[:1], batch, results, is_first=True)
    if any(map(is_traced, results.values())):
        return run_stages(programs[1:], batch, results)
    for program, repeats in groupby(programs[1:]):
        if _is_needed(program, results, _numbers(batch)):
            results = _compiled(tuple(repeats), False, *_operands(batch, results))
    return results


def run_stages(
    programs: tuple[Program, ...], batch: Batch, results: Results, is_first: bool = False
) -> Results:
    """XLA takes seconds to compile a program, so the rare ones are interpreted."""
    for compiled, group in groupby(programs, lambda program: not program.is_rare and program):
        if compiled:
            results = _compiled(tuple(group), is_first, *_operands(batch, results))
        else:
            results = _interpreted(tuple(group), *_operands(batch, results))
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
def _is_needed(program: Program, results: Results, numbers: dict[str, Array]) -> Array:
    return program.selects(results, numbers).any()


def _chunk_size(count: int, floats_per_member: int, on_cpu: bool, is_first: bool) -> int:
    size = (_FLOATS_PER_CPU_CHUNK if on_cpu else _FLOATS_PER_GPU_CHUNK) // floats_per_member
    size = min(size, _MEMBERS_PER_CPU_CHUNK) if on_cpu else size
    size = size if is_first else min(size, count) // _RETRY_CHUNK_SHARE
    return -(-count // -(-count // max(1, size)))


def _packed(results: Results) -> Array:
    """One array takes one kernel to store, where each result would take its own."""
    return jnp.concat([results[name] for name in sorted(results)], axis=-1)


def _unpacked(packed: Array, like: Results) -> Results:
    ends = np.cumsum([like[name].shape[-1] for name in sorted(like)])
    return dict(zip(sorted(like), jnp.split(packed, ends[:-1], axis=-1), strict=True))


def _listed(selected: Array, length: int) -> Array:
    """Their numbers, and then numbers past the end. `nonzero` and `sort` take dozens of kernels."""
    count = len(selected)

    def doubled(power: Array, sums: Array) -> Array:
        padded, start = jnp.pad(sums, (count, 0)), count - (1 << power)
        return sums + jax.lax.dynamic_slice_in_dim(padded, start, count, allow_negative_indices=False)

    ranks = jax.lax.fori_loop(0, count.bit_length(), doubled, selected.astype(int))
    places = jnp.where(selected, ranks - 1, length)
    return jnp.full(length, count).at[places].set(jnp.arange(count), mode="drop")


def _in_stages(
    solve: Callable[[Array, Array, Results], Results],
    size: int,
    programs: tuple[Program, ...],
    numbers: Results | None,
    earlier: Results,
) -> Results:
    """`solve(stage, members, their results)` gets chunks, so that a slow member holds up few.

    Without `numbers`, every member is selected.
    """
    shape = (packed := _packed(earlier)).shape
    count = math.prod(shape[:-1])

    def run_stage(stage: Array, packed: Array) -> Array:
        members = jnp.arange(count + -count % size + size)
        if numbers is not None:
            masks = [program.selects(_unpacked(packed, earlier), numbers) for program in programs]
            members = _listed(entry_of(jnp.stack(masks), stage)[:, 0], len(members))

        def solve_chunk(state: tuple[Array, Array]) -> tuple[Array, Array]:
            start, packed = state
            chunk = jax.lax.dynamic_slice_in_dim(members, start, size, allow_negative_indices=False)
            filled = jnp.where(chunk < count, chunk, chunk[0])
            before = _unpacked(rows_of(packed, filled), earlier)
            after = _packed(before | solve(stage, filled, before))
            placing: Any = {"mode": "drop", "wrap_negative_indices": False, "unique_indices": True}
            return start + size, packed.at[chunk].set(after, **placing)

        def any_left(state: tuple[Array, Array]) -> Array:
            return entry_of(members, state[0]) < count

        return jax.lax.while_loop(any_left, solve_chunk, (0, packed))[1]

    packed = jax.lax.fori_loop(0, len(programs), run_stage, packed.reshape(count, -1))
    return _unpacked(packed.reshape(shape), earlier)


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
    size = _chunk_size(batch.count, working_floats(batch), on_cpu, is_first)

    def solve(_: Array, chunk: Array, before: Results) -> Results:
        # Every loop's carry includes this mask, and so starts with the chunk's size.
        everyone = jnp.ones((size, 1), bool)
        part = Batch.of(plain.part(batch, chunk) | {k: before[k] for k in program.reads}, numbers)
        with xp.only(BatchLast(everyone.T) if isinstance(xp, BatchLastOps) else everyone):
            return xp.run_on(program, part, size)

    return _in_stages(solve, size, repeated, None if is_first else numbers, earlier)


@partial(jax.jit, static_argnums=range(2))
def _interpreted(
    programs: tuple[Program, ...], on_cpu: bool, arrays: Results, numbers: Results, earlier: Results
) -> Results:
    batch = Batch.of(arrays, numbers)
    xp, code = JaxOps(batch.dtype), assembled(programs, batch, earlier)
    interpreter = Interpreter(xp, code)
    floats = interpreter.floats_per_member(batch.matrix_shape) // _RETRY_CHUNK_SHARE
    size = _chunk_size(batch.count, floats, on_cpu, False)
    entries = jnp.array([code.entries[program] for program in programs], jnp.int32)

    def solve(stage: Array, chunk: Array, before: Results) -> Results:
        inputs = xp.part(batch, chunk) | {name: xp.array(value) for name, value in numbers.items()}
        return interpreter.run(entry_of(entries, stage), inputs, before)

    return _in_stages(solve, size, programs, numbers, earlier)
