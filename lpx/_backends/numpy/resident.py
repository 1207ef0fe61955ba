"""Solve one small LP after another with little Python between the kernels.

Describing a batch to a kernel costs more than one small solve. So a thread keeps the arrays of
its latest problems' shapes, already described, and copies each new problem into them.
"""

import threading
from collections.abc import Callable, Hashable
from itertools import accumulate

import numpy as np

from lpx._backends.portable.stages import later_stages
from lpx._core.primitives import Array
from lpx._core.program import Batch, Program, Results, all_outputs

_KEPT = 8
_MOST_ENTRIES = 10_000


class Resident:
    def __init__(self, programs: tuple[Program, ...], batch: Batch) -> None:
        self._programs = programs
        arrays = {name: np.empty(array.shape, batch.dtype) for name, array in batch.arrays.items()}
        self._batch = Batch.of(arrays, dict(batch.numbers))
        sizes = all_outputs(programs)
        ends = zip(sizes, accumulate(sizes.values()), strict=True)
        self._spans = {name: slice(end - sizes[name], end) for name, end in ends}
        self._packed = np.empty(sum(sizes.values()), batch.dtype)
        self._results = self._unpacked(self._packed)
        self._launches: dict[int, Callable[[], None]] = {}

    def _unpacked(self, packed: Array) -> Results:
        return {name: packed[span] for name, span in self._spans.items()}

    def _launch(self, program: Program) -> Results:
        """Returns each result's first entry, which is all that a lone member is selected by."""
        if id(program) not in self._launches:
            from lpx._fused.run import cpu

            batch = self._batch.including({name: self._results[name] for name in program.reads})
            signature = cpu.signature(program, batch, None)
            self._launches[id(program)] = cpu.launcher(signature, batch, self._results)
        self._launches[id(program)]()
        return {name: self._packed[span.start] for name, span in self._spans.items()}

    def solve(self, batch: Batch) -> Results:
        for name, array in self._batch.arrays.items():
            array[...] = batch.arrays[name]
        self._packed.fill(0)
        scalars = self._launch(self._programs[0])
        for program, _ in later_stages(self._programs, scalars, batch.numbers, bool):
            scalars |= self._launch(program)
        return self._unpacked(self._packed.copy())


class _Residents(threading.local):
    def __init__(self) -> None:
        self.by_key: dict[Hashable, Resident] = {}


_residents = _Residents()


def _key(programs: tuple[Program, ...], batch: Batch) -> Hashable:
    # A resident holds its programs, so their identity is not reused while it is kept.
    return id(programs), batch.dtype, *batch.arrays, *batch.numbers.values()


def find(programs: tuple[Program, ...], batch: Batch) -> Resident | None:
    return None if batch.shape else _residents.by_key.get(_key(programs, batch))


def keep(programs: tuple[Program, ...], batch: Batch) -> None:
    """Has no effect unless the batch is one small problem."""
    if not batch.shape and batch.arrays["A"].size <= _MOST_ENTRIES:
        kept = _residents.by_key
        kept[_key(programs, batch)] = Resident(programs, batch)
        if len(kept) > _KEPT:
            del kept[next(iter(kept))]
