"""Loops that run in Python, for libraries that compute each call as it is made."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lpx._backends.portable.ops import ArrayOps
from lpx._core.primitives import Array, Data, Mask, State, both, map_arrays

# Finished members are dropped once they are this share of those still in the arrays.
_WORTH_DROPPING = 0.25
_FEWEST_WORTH_DROPPING = 8
# Reading a value stalls a GPU, so there loops look only every so many steps.
STEPS_BETWEEN_LOOKS_ON_A_GPU = 4


class EagerOps(ArrayOps):
    steps_between_looks = 1
    _loops_begun = 0

    def count_true(self, mask: Mask) -> int:
        return int(self.namespace.count_nonzero(mask))

    def holds_for_all(self, mask: Mask) -> bool:
        return not self.count_true(~mask)

    def indices(self, mask: Mask) -> Array:
        return self.namespace.nonzero(mask[:, 0])[0]

    def _advance(
        self,
        live: Mask,
        all_live: bool,
        running: Callable[[State], Mask],
        step: Callable[[State], State],
        state: State,
    ) -> tuple[State, Mask]:
        loops_before = self._loops_begun
        for _ in range(self.steps_between_looks):
            with self.only(live):
                state = step(state) if all_live else self.select(live, step(state), state)
            live, all_live = live & running(state), False
            # A step with a loop in it has stalled already, and is too dear to repeat in vain.
            if self._loops_begun > loops_before:
                break
        return state, live

    def loop(
        self, running: Callable[[State], Mask], step: Callable[[State], State], state: State
    ) -> State:
        self._loops_begun += 1
        live = both(self.live, running(state))
        while count := self.count_true(live):
            state, live = self._advance(live, count == live.shape[0], running, step, state)
        return state

    def repeat(self, count: Array | int, step: Callable[[State], State], state: State) -> State:
        if not isinstance(count, int):
            return super().repeat(count, step, state)
        for _ in range(count):
            state = step(state)
        return state

    def when(self, condition: Mask, step: Callable[[State], State], state: State) -> State:
        live = both(self.live, condition)
        if self.steps_between_looks == 1 and not self.count_true(live):
            return state
        with self.only(live):
            return self.select(live, step(state), state)

    def iterate(
        self,
        running: Callable[[Data, State], Mask],
        step: Callable[[Data, State], State],
        data: Data,
        state: State,
    ) -> State:
        self._loops_begun += 1
        live = both(self.live, running(data, state))
        dropped: list[tuple[Any, Array, Array]] = []
        while count := self.count_true(live):
            size = live.shape[0]
            if size - count >= max(_WORTH_DROPPING * size, _FEWEST_WORTH_DROPPING):
                kept, finished = self.indices(live), self.indices(~live)
                dropped.append((self._gather(state, finished), kept, finished))
                data, state, live = self._gather((data, state, live), kept)
            on_data = partial(running, data), partial(step, data)
            state, live = self._advance(live, count == live.shape[0], *on_data, state)
        for finished_state, kept, finished in reversed(dropped):
            state = self.interleave(state, kept, finished_state, finished)
        return state

    def _gather(self, tree: State, indices: Array) -> State:
        return map_arrays(lambda array: self.members(array, indices), tree)

    def interleave(self, first: State, first_at: Array, second: State, second_at: Array) -> State:
        """Join two groups of members, each going to its own positions."""
        xp = self.namespace
        order = xp.argsort(xp.concat([first_at, second_at]))

        def join(*arrays: Array) -> Array:
            pairs = zip(arrays, (first_at, second_at), strict=True)
            parts = [xp.broadcast_to(array, (at.shape[0], *array.shape[1:])) for array, at in pairs]
            return self.members(xp.concat(parts), order)

        return map_arrays(join, first, second)
