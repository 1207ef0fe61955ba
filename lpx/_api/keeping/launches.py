"""The two ways in which a kept model goes on from its last basis, with little Python."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lpx._backends.numpy import host
from lpx._core import report
from lpx._core.primitives import Array
from lpx._core.program import Batch, Program, Results
from lpx._pipeline.structure import MOST_PIVOTS, START_PREFIX

# A call takes pivots for so many rows, columns and entries in all before it must heed Ctrl-C.
_BRIEF_WORK = 2e7
_BASIS = START_PREFIX + "basis"


class _Kept(ABC):
    """`inputs` are the arrays that its kernel reads. The next call reuses its results' arrays."""

    def __init__(self, program: Program, inputs: Results) -> None:
        self._program, self._inputs = program, inputs
        # Those that may not hold the model's own values.
        self._changed: tuple[str, ...] = ()

    def solve(self, vectors: Results, changes: Mapping[str, Any], basis: Array) -> Results:
        for name in self._changed:
            if name not in changes:
                self._inputs[name][:] = vectors[name]
        for name, values in changes.items():
            self._inputs[name][:] = values
        self._changed, watch = tuple(changes), report.stopwatch()
        results = self._run(basis)
        if watch:
            watch.ran(self._program, "a kept kernel", results, 1)
        return results

    @abstractmethod
    def _run(self, basis: Array) -> Results: ...

    def grows_to(self, A: Array, vectors: Results) -> bool:
        """Whether it now serves this larger model."""
        return False


class OnLU(_Kept):
    """Its kernel keeps the bases that it has found, with their factors."""

    def __init__(
        self, program: Program, batch: Batch, vectors: Results, most_pivots: Callable[[], Array]
    ) -> None:
        """`most_pivots` may take longer than a brief call, and so is asked only for a long one."""
        super().__init__(program, vectors)
        A, self.most_pivots = batch.arrays["A"], most_pivots
        self._brief_steps = float(math.ceil(_BRIEF_WORK / (sum(A.shape) + A.nnz)))
        vectors[MOST_PIVOTS] = np.full(1, math.inf)
        vectors["max_iter"] = np.full(1, self._brief_steps)
        del batch.numbers["max_iter"]
        self._launch = host.keep(program, batch.including(vectors))

    def _run(self, basis: Array) -> Results:
        results, inputs = self._launch.run(True), self._inputs
        if (steps := results["iterations"].item()) >= self._brief_steps:
            inputs["max_iter"][:], inputs[MOST_PIVOTS][:] = math.inf, self.most_pivots()
            results = self._launch.run(False)
            inputs["max_iter"][:] = self._brief_steps
            results["iterations"] += steps
        return results


class OnTableau(_Kept):
    """For a small dense model. Each call builds the last basis's tableau afresh."""

    def __init__(
        self,
        programs: tuple[Program, ...],
        numbers: dict[str, float],
        A: Array,
        vectors: Results,
        first_shape: tuple[int, int],
    ) -> None:
        """It has room to grow along each axis that has grown since `first_shape`."""
        sides = zip(A.shape, first_shape, strict=True)
        m, n = (side + (side // 2 + 16) * (side > first) for side, first in sides)
        self._is_tall, names = A.shape[0] > A.shape[1], ("A", *vectors, _BASIS)
        self._launch = host.keep_single(programs, names, numbers, (m, n), self._is_tall)
        super().__init__(programs[0], self._launch.inputs)
        self.grows_to(A, vectors)

    def _run(self, basis: Array) -> Results:
        self._inputs[_BASIS][:] = basis
        return self._launch.run()

    def grows_to(self, A: Array, vectors: Results) -> bool:
        (m, n), most = A.shape, self._launch.capacity
        if m > most[0] or n > most[1] or (m > n) != self._is_tall:
            return False
        self._launch.resize((m, n))
        self._inputs["A"][:], self._changed = A, tuple(vectors)
        return True
