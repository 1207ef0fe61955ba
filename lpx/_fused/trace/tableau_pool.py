"""The pool of tableaus in a trace."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate

from lpx._core.kept_bases import Query, Score, TableauPool
from lpx._core.primitives import Array
from lpx._core.sizes import COLUMNS, ROWS, Size
from lpx._fused.tableau_pool import GRADIENT, HEADER, fetch, recall, remember, store
from lpx._fused.trace.calls import OnBlock, Word, Words
from lpx._fused.trace.operations import Op

_ROOM, _SIZE = Size.named("known tableaus"), COLUMNS + ROWS
_RECORDS = HEADER + _ROOM * (GRADIENT + _SIZE)


def _places(record: Sequence[Array]) -> Iterator[tuple[Array, Words]]:
    lengths = [array.node.size for array in record]
    for array, start in zip(record, accumulate(lengths, initial=_RECORDS), strict=False):
        yield array, (start, sum(lengths), array.node.size)


class TracedPool(OnBlock, TableauPool):
    library, routines = "tableau pool", (recall, fetch, store, remember)

    @classmethod
    def of(cls, record: Sequence[Array]) -> TracedPool:
        space, size = record[0].space, _RECORDS + _ROOM * sum(own.node.size for own in record)
        return cls(space.constant(1, 0.0), space.call(Op.BLOCK, [], size))

    def recalling(
        self, query: Query, of_reference: Sequence[Array]
    ) -> tuple[TracedPool, list[Array]]:
        words = _ROOM, _SIZE, Word.POSITION, Size.named("block")
        pool = self._changed(recall, *query[:-1], words=words)
        parts = _places(of_reference)
        return pool, [pool._read(fetch, own.node.size, own, words=at) for own, at in parts]

    def remembering(self, record: Sequence[Array], score: Score) -> TracedPool:
        pool = self
        for array, place in _places(record):
            pool = pool._changed(store, array, words=place)
        return pool._changed(remember, *score, words=(_ROOM, _SIZE))
