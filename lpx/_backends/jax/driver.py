"""Run programs in pure XLA."""

from dataclasses import replace
from functools import partial
from itertools import groupby

import jax
import jax.numpy as jnp
import numpy as np

from lpx._backends.jax.batch_last import BatchLast, BatchLastOps, suits_batch_last
from lpx._backends.jax.ops import JaxOps, tied_to
from lpx._backends.portable.ops import working_floats
from lpx._core.libraries import is_traced
from lpx._core.primitives import Array
from lpx._core.program import Batch, Plan, Program, Results, all_outputs
from lpx._core.tree import Tree

_FLOATS_PER_CPU_CHUNK = 1_500_000
_MEMBERS_PER_CPU_CHUNK = 64
_FLOATS_PER_GPU_CHUNK = 250_000_000
# Later programs get few members, and pay for a whole chunk.
_RETRY_CHUNK_SHARE = 8


def varying_like(arrays: Results, tree: Tree) -> Tree:
    return jax.tree.map(tied_to([jnp.ravel(array)[:1] for array in arrays.values()]), tree)


def run_in_xla(plan: Plan, batch: Batch, on_cpu: bool) -> Results:
    batch = plan.completed(replace(batch.densified(), on_cpu=on_cpu))
    programs = plan.programs(batch)
    batch = batch.including(arrays := jax.tree.map(jnp.asarray, batch.arrays))
    numbers = {name: np.asarray(value, batch.dtype) for name, value in batch.numbers.items()}
    results = _zeros(tuple(batch.sized(all_outputs(programs)).items()), arrays)
    for place, (program, repeats) in enumerate(groupby(programs if batch.count else ())):
        # XLA takes seconds to compile each. Outside a trace, one that no member needs is skipped.
        traced = any(map(is_traced, results.values()))
        if not place or (
            not program.is_shortcut if traced else _is_needed(program, results, numbers)
        ):
            results = run_stage(program, len(list(repeats)), not place, on_cpu, batch, results)
    return results


def run_stage(
    program: Program, repeats: int, is_first: bool, on_cpu: bool, batch: Batch, results: Results
) -> Results:
    numbers = {name: np.asarray(value, batch.dtype) for name, value in batch.numbers.items()}
    static = program, repeats, is_first, on_cpu, batch.shape
    return _run_program(*static, batch.arrays, numbers, results)


@partial(jax.jit, static_argnums=0)
def _zeros(sizes: tuple[tuple[str, int], ...], arrays: dict[str, Array]) -> Results:
    batch = Batch.of(arrays, {})
    zeros = {name: jnp.zeros((*batch.shape, size), batch.dtype) for name, size in sizes}
    return varying_like(arrays, zeros) if batch.count else zeros


@partial(jax.jit, static_argnums=0)
def _is_needed(program: Program, results: Results, numbers: dict[str, Array]) -> Array:
    return program.selects(results, numbers).any()


@partial(jax.jit, static_argnums=range(5))
def _run_program(
    program: Program,
    repeats: int,
    is_first: bool,
    on_cpu: bool,
    shape: tuple[int, ...],
    arrays: dict[str, Array],
    numbers: dict[str, Array],
    earlier: Results,
) -> Results:
    """Solve the selected members a chunk at a time, so that a slow one holds up few others."""
    batch = Batch(shape, arrays["A"].dtype, arrays, numbers)
    plain, count = JaxOps(batch.dtype), batch.count
    xp = BatchLastOps(plain) if suits_batch_last(batch) else plain
    size = (_FLOATS_PER_CPU_CHUNK if on_cpu else _FLOATS_PER_GPU_CHUNK) // working_floats(batch)
    size = min(size, _MEMBERS_PER_CPU_CHUNK) if on_cpu else size
    size = size if is_first else min(size, count) // _RETRY_CHUNK_SHARE
    size = -(-count // -(-count // max(1, size)))

    def solve_selected(_: Array, results: Results) -> Results:
        members, wanted = jnp.arange(count), count
        if not is_first:
            selected = program.selects(results, numbers).reshape(-1)
            members, wanted = jnp.nonzero(selected, size=count)[0], selected.sum()
        informed = batch.including({name: results[name] for name in program.reads})

        def solve_chunk(index: Array, flat: Results) -> Results:
            # The last chunk is filled up with its last member.
            chunk = members[jnp.minimum(index * size + jnp.arange(size), wanted - 1)]
            # Every loop's carry includes this mask, and so starts with the chunk's size.
            everyone = varying_like(arrays, jnp.ones((size, 1), bool))
            with xp.only(BatchLast(everyone.T) if isinstance(xp, BatchLastOps) else everyone):
                solved = xp.run(program, informed, chunk)
            return {name: values.at[chunk].set(solved[name]) for name, values in flat.items()}

        flat = {name: results[name].reshape(count, -1) for name in program.outputs}
        flat = jax.lax.fori_loop(0, -(-wanted // size), solve_chunk, flat)
        return results | {name: values.reshape(*shape, -1) for name, values in flat.items()}

    if repeats == 1:
        return solve_selected(0, earlier)
    return jax.lax.fori_loop(0, repeats, solve_selected, earlier)
