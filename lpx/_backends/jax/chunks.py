"""Give each stage's members to it a chunk at a time, in loops of XLA's own."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lpx._backends.jax.ops import entry_of, rows_of
from lpx._core.primitives import Array, Mask
from lpx._core.program import Results

_FLOATS_PER_CPU_CHUNK = 1_500_000
_MEMBERS_PER_CPU_CHUNK = 64
_FLOATS_PER_GPU_CHUNK = 250_000_000
# Later programs get few members, and pay for a whole chunk.
RETRY_CHUNK_SHARE = 8


def chunk_size(count: int, floats_per_member: int, on_cpu: bool, is_first: bool) -> int:
    size = (_FLOATS_PER_CPU_CHUNK if on_cpu else _FLOATS_PER_GPU_CHUNK) // floats_per_member
    size = min(size, _MEMBERS_PER_CPU_CHUNK) if on_cpu else size
    size = size if is_first else min(size, count) // RETRY_CHUNK_SHARE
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
        return sums + jax.lax.dynamic_slice_in_dim(
            padded, start, count, allow_negative_indices=False
        )

    ranks = jax.lax.fori_loop(0, count.bit_length(), doubled, selected.astype(int))
    places = jnp.where(selected, ranks - 1, length)
    return jnp.full(length, count).at[places].set(jnp.arange(count), mode="drop")


def in_stages(
    solve: Callable[[Array, Array, Results], Results],
    size: int,
    selectors: Sequence[Callable[[Results, Results], Mask]],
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
            masks = [selects(_unpacked(packed, earlier), numbers) for selects in selectors]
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

    packed = jax.lax.fori_loop(0, len(selectors), run_stage, packed.reshape(count, -1))
    return _unpacked(packed.reshape(shape), earlier)
