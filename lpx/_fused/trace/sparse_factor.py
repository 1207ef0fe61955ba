"""The sparse LU in a trace: calls of `lu`'s routines on one block of the workspace."""

from __future__ import annotations

import math
from dataclasses import dataclass

from lpx._core.kept_bases import Query, Score, SparseFactor
from lpx._core.primitives import Array, Mask, Ops
from lpx._core.sizes import Length, Size
from lpx._fused.lu import basis, incumbents, pool, recalling
from lpx._fused.trace.calls import Function, OnBlock, Word
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import ENTRIES
from lpx._fused.trace.vectors import Traced

ROUTINES: tuple[Function, ...] = (
    *(basis.ftran, basis.btran, basis.row, basis.column, basis.update, basis.basic, basis.nonbasic),
    *(pool.create, pool.choose_columns, pool.load_columns, pool.choose_reference, pool.remember),
    *(recalling.recall, recalling.try_another, recalling.has_another),
    *(recalling.recalled_sides, recalling.recalled_gradient, recalling.patience),
    *(incumbents.keep_point, incumbents.find_incumbent, incumbents.known_point),
    *(basis.limit_fill, basis.overfull, basis.nucleus_side),
)


@dataclass
class TracedFactor(OnBlock, SparseFactor):
    library, routines = "lu", ROUTINES
    shape: tuple[Length, Length]

    @classmethod
    def of(cls, entries: Traced, shape: tuple[Length, Length]) -> TracedFactor:
        block = entries.space.call(Op.BLOCK, [entries], Size.named("pool"))
        words = Word.ADDRESS, *shape, ENTRIES, "row of:0", "column of:0"
        return cls(entries, block, shape)._changed(pool.create, entries, words=words, once=True)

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

    def with_fill_limit(self, entries: float) -> TracedFactor:
        return self._changed(basis.limit_fill, entries)

    def is_overfull(self) -> Mask:
        return self._read(basis.overfull, 1) > 0.0

    def nucleus_side(self) -> Array:
        return self._read(basis.nucleus_side, 1)

    def order(self) -> tuple[Array, Array]:
        return self._read(basis.basic, self.shape[0]), self._read(basis.nonbasic, self.shape[1])

    def choosing(self, wanted: Array, least: Array) -> TracedFactor:
        return self._changed(pool.choose_columns, wanted, least)

    def loading(self, wanted: Array) -> TracedFactor:
        return self._changed(pool.load_columns, wanted)

    def with_reference(self, wanted: Array, sides: Array, gradient: Array) -> TracedFactor:
        return self._changed(pool.choose_reference, wanted, sides, gradient, once=True)

    def remembering(self, sides: Array, score: Score, share: Array) -> TracedFactor:
        return self._changed(pool.remember, sides, *score, share)

    def patience(self) -> Array:
        return self._read(recalling.patience, 1)

    def keeping(self, point: Array, cost: Array) -> TracedFactor:
        return self._changed(incumbents.keep_point, point, cost)

    def recalling(self, query: Query) -> TracedFactor:
        self.block.space.graph.has_pilot = True
        return self._changed(recalling.recall, *query, words=(Word.POSITION, Size.named("block")))

    def trying_another(self, miss: Array) -> TracedFactor:
        return self._changed(recalling.try_another, miss)

    def has_another(self, miss: Array) -> Mask:
        return self._read(recalling.has_another, 1, miss) > 0.0

    def incumbent(self, lower: Array, upper: Array, unit: Array, margin: Array) -> Array:
        return self._read(incumbents.find_incumbent, 1, lower, upper, unit, margin)

    def point(self, number: Array) -> Array:
        return self._read(incumbents.known_point, self.shape[1], number)

    def sides(self) -> Array:
        return self._read(recalling.recalled_sides, self.shape[1])

    def gradient(self) -> Array:
        return self._read(recalling.recalled_gradient, sum(self.shape))
