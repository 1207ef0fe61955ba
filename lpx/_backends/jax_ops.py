"""JAX's primitives."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp

from lpx._backends.cholesky import CholeskyOps
from lpx._backends.portable import ArrayOps
from lpx._primitives import Array, Factor, Mask, State, both, map_arrays

# Up to this order, XLA's fused elementwise code beats a LAPACK call for each member.
_LARGEST_UNROLLED_FACTOR = 6


def tied_to(anchors: list[Array]) -> Callable[[Array], Array]:
    """An identity that makes an array vary wherever an anchor does.

    A loop's carry must start with the batch size and the `shard_map` axes it will have later.
    """
    firsts = [anchor[(slice(None), *[0] * (anchor.ndim - 1))] for anchor in anchors]
    flag = reduce(jnp.logical_or, [first != first for first in firsts])
    return lambda array: jnp.where(jnp.expand_dims(flag, range(1, array.ndim)), array, array)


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

    def cholesky(self, matrix: Array) -> Array:
        return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)

    def solve_cholesky(self, lower: Array, rhs: Array) -> Array:
        solve = partial(jax.lax.linalg.triangular_solve, lower, left_side=True, lower=True)
        return solve(solve(rhs), transpose_a=True)

    def factor(self, gram: Array, diagonal: Array) -> Factor:
        unrolled = gram.shape[-1] <= _LARGEST_UNROLLED_FACTOR
        return (ArrayOps if unrolled else CholeskyOps).factor(self, gram, diagonal)

    def loop(
        self, running: Callable[[State], Mask], step: Callable[[State], State], state: State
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
            with self.only(live):
                after = self.select(live, step(before), before)
            return [live & running(after), *arrays_of(after)]

        carry = [both(self.live, running(state)), *arrays_of(state)]
        carry = list(map(tied_to(carry), carry))
        return rebuilt(jax.lax.while_loop(lambda carry: carry[0].any(), body, carry)[1:])
