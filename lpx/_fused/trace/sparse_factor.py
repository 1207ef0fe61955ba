"""The sparse LU in a trace: calls of `lu`'s routines on one block of the workspace.

Each call takes the flag that the last change gave, which keeps the calls in order.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._core.sizes import Length, Size
from lpx._core.sparse_factor import Query, Score, SparseFactor
from lpx._fused.lu import basis, pool
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import ENTRIES
from lpx._fused.trace.vectors import Traced

ROUTINES: tuple[Callable[..., None], ...] = (
    *(basis.ftran, basis.btran, basis.row, basis.column, basis.update, basis.basic, basis.nonbasic),
    *(
        pool.create,
        pool.choose_columns,
        pool.load_columns,
        pool.choose_reference,
        pool.remember,
        pool.recall,
    ),
    *(pool.try_another, pool.ties, pool.recalled_sides, pool.recalled_gradient),
    *(basis.restrict_rows, basis.free_rows, basis.limit_fill, basis.overfull),
)


class Word(Enum):
    # The block's address, and the member's place in the launch.
    ADDRESS = auto()
    POSITION = auto()


class Routine(NamedTuple):
    """It takes its result, its operands, and these sizes, tables and words.

    One of the LU's takes the block first.
    """

    number: int
    words: tuple[Length | str | Word, ...] = ()
    library: str = "lu"


@dataclass
class TracedFactor(SparseFactor):
    values: Traced
    block: Traced
    shape: tuple[Length, Length]

    @classmethod
    def of(cls, entries: Traced, shape: tuple[Length, Length]) -> TracedFactor:
        block = entries.space.call(Op.BLOCK, [entries], Size.named("pool"))
        words = Word.ADDRESS, *shape, ENTRIES, "row of:0", "column of:0"
        return cls(entries, block, shape)._changed(pool.create, entries, words=words, once=True)

    def _read(self, routine: Callable[..., None], size: Length, *operands: Array) -> Traced:
        space, detail = self.block.space, Routine(ROUTINES.index(routine))
        return space.call(Op.CALL, [self.block, self.values, *operands], size, detail)

    def _changed(
        self,
        routine: Callable[..., None],
        *operands: Array,
        words: tuple[Length | str | Word, ...] = (),
        once: bool = False,
    ) -> TracedFactor:
        """Each member makes the change anew, even if its operands are shared, unless `once`."""
        space, detail = self.block.space, Routine(ROUTINES.index(routine), words)
        nodes = [space.traced(value).node for value in (self.block, self.values, *operands)]
        region = space.graph.home(nodes, None if once else space.graph.group)
        flag = space.graph.place(Op.CALL, nodes, 1, False, region, detail)
        return self.with_values(Traced(space, flag))

    def ftran(self, of_nonbasics: Array) -> Array:
        return self._read(basis.ftran, self.shape[0], of_nonbasics)

    def btran(self, of_basics: Array) -> Array:
        return self._read(basis.btran, self.shape[1], of_basics)

    def row(self, i: Array) -> Array:
        return self._read(basis.row, self.shape[1], i)

    def column(self, j: Array) -> Array:
        return self._read(basis.column, self.shape[0], j)

    def updated(
        self, xp: Ops, pivot: tuple[Array, Array, Array, Array], wanted: Mask
    ) -> TracedFactor:
        i, j, row, column = pivot
        return self._changed(
            basis.update, xp.where(wanted, i, math.nan), j, xp.take(row, j), column
        )

    def with_rows_on(self, wanted: Array | None) -> TracedFactor:
        if wanted is None:
            return self._changed(basis.free_rows)
        return self._changed(basis.restrict_rows, wanted)

    def with_fill_limit(self, entries: float) -> TracedFactor:
        return self._changed(basis.limit_fill, entries)

    def is_overfull(self) -> Mask:
        return self._read(basis.overfull, 1) > 0.0

    def order(self) -> tuple[Array, Array]:
        return self._read(basis.basic, self.shape[0]), self._read(basis.nonbasic, self.shape[1])

    def choosing(self, wanted: Array, least: Array) -> TracedFactor:
        return self._changed(pool.choose_columns, wanted, least)

    def loading(self, wanted: Array) -> TracedFactor:
        return self._changed(pool.load_columns, wanted)

    def with_reference(self, wanted: Array, sides: Array, gradient: Array) -> TracedFactor:
        return self._changed(pool.choose_reference, wanted, sides, gradient, once=True)

    def remembering(self, sides: Array, score: Score) -> TracedFactor:
        return self._changed(pool.remember, sides, *score)

    def recalling(self, query: Query) -> TracedFactor:
        return self._changed(pool.recall, *query, words=(Word.POSITION, Size.named("block")))

    def trying_another(self, miss: Array) -> TracedFactor:
        return self._changed(pool.try_another, miss)

    def ties(self) -> Array:
        return self._read(pool.ties, 1)

    def sides(self) -> Array:
        return self._read(pool.recalled_sides, self.shape[1])

    def gradient(self) -> Array:
        return self._read(pool.recalled_gradient, sum(self.shape))
