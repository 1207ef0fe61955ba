"""JAX's primitives."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp

from lpx._backends.portable.cholesky import CholeskyOps
from lpx._core.primitives import DIAGONAL_SHIFT, Array, Factor, Mask, Ops, State, both, map_arrays

# Up to this order, elimination across the batch beats a library call for each member.
_LARGEST_SWEPT = 64


def tied_to(anchors: list[Array], batch_axis: int = 0) -> Callable[[Array], Array]:
    """An identity that makes an array vary wherever an anchor does.

    A loop's carry must start with the batch size and the `shard_map` axes it will have later.
    """
    firsts = [jnp.moveaxis(a, batch_axis, -1)[(0,) * (a.ndim - 1)] for a in anchors]
    flag = reduce(jnp.logical_or, [first != first for first in firsts])

    def tie(array: Array) -> Array:
        return jnp.where(
            flag if batch_axis else jnp.expand_dims(flag, range(1, array.ndim)), array, array
        )

    return tie


def masked_while(
    xp: Ops,
    running: Callable[[State], Mask],
    step: Callable[[State], State],
    state: State,
    batch_axis: int,
) -> State:
    def arrays_of(tree: Any) -> list[Array]:
        found: list[Array] = []
        map_arrays(found.append, tree)
        return found

    def rebuilt(arrays: list[Array]) -> State:
        remaining = iter(arrays)
        return map_arrays(lambda _: next(remaining), state)

    def body(carry: list[Array]) -> list[Array]:
        live, before = carry[0], rebuilt(carry[1:])
        with xp.only(live):
            after = xp.select(live, step(before), before)
        return [live & running(after), *arrays_of(after)]

    carry = [both(xp.live, running(state)), *arrays_of(state)]
    carry = jax.tree.map(tied_to(jax.tree.leaves(carry), batch_axis), carry)
    return rebuilt(
        jax.lax.while_loop(lambda carry: jax.tree.leaves(carry)[0].any(), body, carry)[1:]
    )


class JaxOps(CholeskyOps):
    def __init__(self, dtype: Any) -> None:
        super().__init__(jnp, dtype, None)

    def full(self, size: int, value: float | bool) -> Array:
        # A cached constant would escape from the loop that was being traced.
        return self._filled(size, value)

    def array(self, value: Array | float) -> Array:
        return (
            jnp.reshape(value, (1, 1)) if getattr(value, "ndim", 2) == 0 else super().array(value)
        )

    def as_indices(self, values: Array) -> Array:
        return values.astype(jnp.int32)

    def matmul(self, first: Array, second: Array) -> Array:
        # The default on recent GPUs is TF32.
        return jnp.matmul(first, second, precision="highest")

    def _each(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """Batched LAPACK calls wait for XLA's own threads, so that two at once can deadlock."""
        return jax.lax.platform_dependent(
            *arrays,
            cpu=lambda *arrays: jax.lax.map(lambda own: function(*own), arrays),
            default=function,
        )

    def cholesky(self, matrix: Array) -> Array:
        return self._each(partial(jax.lax.linalg.cholesky, symmetrize_input=False), matrix)

    def solve_cholesky(self, lower: Array, rhs: Array) -> Array:
        solve = partial(jax.lax.linalg.triangular_solve, left_side=True, lower=True)
        return self._each(lambda L, b: solve(L, solve(L, b), transpose_a=True), lower, rhs)

    def inverse_factor(self, gram: Array, diagonal: Array) -> tuple[Array, Array]:
        """L⁻¹ and D⁻¹ of LDLᵀ, by a loop that compiles once. Here the batch is the last axis."""
        rows, columns = jnp.indices((*gram.shape[:2], 1), sparse=True)[:2]
        shifted = (gram + diagonal) * (1 + DIAGONAL_SHIFT * self.eps)
        original = jnp.diagonal(shifted).T

        def pivoting(k: Array, work: Array) -> tuple[Array, Array, Array]:
            """Carried round the loop, since XLA would otherwise divide anew for every entry."""
            return work, work[k], work[k, :, None] * self.inverse_pivot(work[k, k], original[k])

        def eliminate(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            # Below the diagonal, the columns up to k hold L⁻¹, and the rest what is left of M.
            work, row, multipliers = state
            updated = jnp.where(columns == k, -multipliers, work - multipliers * row)
            return pivoting(k + 1, jnp.where(rows > k, updated, work))

        start = pivoting(0, jnp.where(rows == columns, shifted, gram))
        work = jax.lax.fori_loop(0, len(gram) - 1, eliminate, start)[0]
        lower = jnp.where(rows > columns, work, rows == columns)
        return lower, self.inverse_pivot(jnp.diagonal(work).T, original)

    def factor(self, gram: Array, diagonal: Array) -> Factor:
        if gram.shape[-1] > _LARGEST_SWEPT:
            return super().factor(gram, diagonal)
        lower, inverses = self.inverse_factor(jnp.moveaxis(gram, 0, -1), diagonal.T)
        lower, inverses = jnp.moveaxis(lower, -1, 0), inverses.T

        def solve(rhs: Array) -> Array:
            return self.product(lower.mT, inverses * self.product(lower, rhs))

        return Factor(solve, self.every(inverses > 0))

    def loop(
        self, running: Callable[[State], Mask], step: Callable[[State], State], state: State
    ) -> State:
        return masked_while(self, running, step, state, batch_axis=0)
