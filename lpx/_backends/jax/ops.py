"""JAX's primitives."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from lpx._backends.jax.loops import MaskedLoops, of_one_batch
from lpx._backends.portable.cholesky import CholeskyOps
from lpx._core.primitives import DIAGONAL_SHIFT, Array, Factor

# Up to this order, elimination across the batch beats a library call for each member.
_LARGEST_SWEPT = 64


def entry_of(array: Array, index: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def rows_of(array: Array, indices: Array) -> Array:
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


class JaxOps(MaskedLoops, CholeskyOps):
    def __init__(self, dtype: Any) -> None:
        CholeskyOps.__init__(self, jnp, dtype, None)

    def full(self, size: int, value: float | bool) -> Array:
        # A cached constant would escape from the loop that was being traced.
        return self._filled(size, value)

    def array(self, value: Array | float) -> Array:
        return (
            jnp.reshape(value, (1, 1)) if getattr(value, "ndim", 2) == 0 else super().array(value)
        )

    def as_indices(self, values: Array) -> Array:
        return values.astype(jnp.int32)

    def members(self, array: Array, indices: Array) -> Array:
        return array if len(array) == 1 else rows_of(array, indices)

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

        def places() -> list[Array]:
            """Made anew inside the loop, where they cost no kernel of their own."""
            return [jax.lax.broadcasted_iota(int, shape, axis) for axis in (0, 1)]

        shape = jnp.broadcast_shapes(gram.shape, diagonal.shape)
        rows, columns = places()
        first = jnp.where(
            rows == columns, (gram + diagonal) * (1 + DIAGONAL_SHIFT * self.eps), gram
        )

        def eliminate(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            # Below the diagonal, the columns before k hold L⁻¹, and the rest what is left of M.
            (work, inverses, row, multipliers), (rows, columns) = state, places()
            multipliers = multipliers[:, None]
            updated = jnp.where(columns == k - 1, -multipliers, work - multipliers * row)
            work = jnp.where(rows >= k, updated, work)
            # The next pivot is carried, since XLA would otherwise divide anew for every entry.
            row = entry_of(work, k)
            inverse = self.inverse_pivot(entry_of(row, k), entry_of(entry_of(first, k), k))
            return work, jnp.where(rows[:, 0] == k, inverse, inverses), row, row * inverse

        zeros = jnp.zeros_like(first[0])
        start = first, zeros, zeros, zeros
        work, inverses, *_ = jax.lax.fori_loop(0, len(gram), eliminate, start)
        return jnp.where(rows > columns, work, rows == columns), inverses

    def factor(self, gram: Array, diagonal: Array) -> Factor:
        if gram.shape[-1] > _LARGEST_SWEPT:
            return super().factor(gram, diagonal)
        lower, inverses = self.inverse_factor(jnp.moveaxis(gram, 0, -1), diagonal.T)
        lower, inverses = jnp.moveaxis(lower, -1, 0), inverses.T
        return Factor(self.bound(self._swept, lower, inverses), self.every(inverses > 0))

    def _swept(self, lower: Array, inverses: Array, rhs: Array) -> Array:
        return self.product(lower.mT, inverses * self.product(lower, rhs))

    def bound(self, function: Callable[..., Array], *arrays: Array) -> Callable[..., Array]:
        """A pytree, so that a factor can be kept in a loop's carry."""
        return jax.tree_util.Partial(function, *arrays)

    def _alike(self, arrays: list[Array]) -> list[Array]:
        return of_one_batch(arrays, 0)
