"""Loops and branches in XLA, for a chunk whose members go different ways."""

from abc import abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp

from lpx._core.primitives import Array, Mask, Ops, State, arrays_of, both, with_arrays


def tied_to(anchors: list[Array]) -> Callable[[Array], Array]:
    """An identity that makes an array vary along all the `shard_map` axes that an anchor does."""
    firsts = [a[(slice(None), *[0] * (a.ndim - 1))] for a in anchors]
    flag = reduce(jnp.logical_or, [first != first for first in firsts])
    return lambda array: jnp.where(jnp.expand_dims(flag, range(1, array.ndim)), array, array)


def of_one_batch(arrays: list[Array], axis: int) -> list[Array]:
    count = max(array.shape[axis] for array in arrays)
    shapes = ((count, *a.shape[1:]) if axis == 0 else (*a.shape[:-1], count) for a in arrays)
    return list(map(jnp.broadcast_to, arrays, shapes))


class MaskedLoops(Ops):
    """Loops over a whole chunk, in which the members that are not running keep their state."""

    compiles_slowly = True

    @abstractmethod
    def _alike(self, arrays: list[Array]) -> list[Array]:
        """A carry must start with the batch size that it will have later."""

    def _carry(self, wanted: Mask, state: Any) -> list[Array]:
        leaves, tree = jax.tree.flatten([both(self.live, wanted), *arrays_of(state)])
        return tree.unflatten(self._alike(leaves))

    def _stepped(self, step: Callable[[State], State], like: State, carry: list[Array]) -> State:
        live, before = carry[0], with_arrays(like, carry[1:])
        with self.only(live):
            return self.select(live, step(before), before)

    def loop(
        self, running: Callable[[State], Mask], step: Callable[[State], State], state: State
    ) -> State:
        def body(carry: list[Array]) -> list[Array]:
            after = self._stepped(step, state, carry)
            return [carry[0] & running(after), *arrays_of(after)]

        carry = jax.lax.while_loop(_anyone, body, self._carry(running(state), state))
        return with_arrays(state, carry[1:])

    def when(self, condition: Mask, step: Callable[[State], State], state: State) -> State:
        def taken(carry: list[Array]) -> list[Array]:
            return arrays_of(self._stepped(step, state, carry))

        carry = self._carry(condition, state)
        return with_arrays(state, jax.lax.cond(_anyone(carry), taken, lambda own: own[1:], carry))


def _anyone(carry: list[Array]) -> Array:
    return jax.tree.leaves(carry)[0].any()
