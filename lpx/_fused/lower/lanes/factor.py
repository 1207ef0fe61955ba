"""L D Lᵀ of a dense Gram matrix, and solving with it, in tiles that stay in registers."""

from collections.abc import Iterator
from typing import NamedTuple

from lpx._fused.lower.entries import inverse_pivot, shifted
from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.trace.storage import Storage


class _Band(NamedTuple):
    """Some neighbouring rows, or the same columns. Two bands meet in a tile."""

    start: Index
    size: int


class _Factor:
    """The parts of a factor's storage, and its bands. Those of an odd size make up its head."""

    def __init__(self, f: Function, storage: Storage, factors: Buffer) -> None:
        self._f, self.side = f, f.size(storage.shape[0])
        self._odd, self._tile = storage.bands
        self._head: Index = self._odd
        if storage.is_general and self._odd:
            self._head = f.minus(self.side, f.times(f.quotient(self.side, self._tile), self._tile))
        self.inverse_pivots = factors
        self.diagonal = f.at(factors, self.side)
        self._lower = f.at(factors, f.times(2, self.side))
        # One band's rows of a weighted matrix, column by column.
        self.panel = f.at(self._lower, f.times(self.side, self.side))

    def corner(self, row: Index, column: Index) -> Buffer:
        f = self._f
        return f.at(self._lower, f.plus(f.times(row, self.side), column))

    def within(self, i: int, k: int) -> Index:
        """From a tile's corner to its entry."""
        return self._f.plus(self._f.times(i, self.side), k)

    def _within(self, start: Index, stop: Index, size: int) -> Iterator[_Band]:
        """Whatever is written for each band is a loop's body, unless there is surely just one."""
        if start == stop:
            return
        if isinstance(start, int) and stop == start + size:
            yield _Band(start, size)
        else:
            with self._f.loop(start, stop, size) as first:
                yield _Band(first.index, size)

    def bands(self) -> Iterator[_Band]:
        yield from self._within(0, self._head, self._odd)
        yield from self._within(self._head, self.side, self._tile)

    def bands_before(self, band: _Band) -> Iterator[_Band]:
        if band.size == self._odd:
            yield from self._within(0, band.start, self._odd)
        else:
            yield from self._within(0, self._head, self._odd)
            yield from self._within(self._head, band.start, self._tile)

    def bands_backwards(self) -> Iterator[_Band]:
        f = self._f
        for start, stop, size in (self._head, self.side, self._tile), (0, self._head, self._odd):
            for done in self._within(0, f.minus(stop, start), size):
                yield _Band(f.minus(f.plus(stop, -size), done.start), size)


def _cells(rows: _Band, columns: _Band) -> list[tuple[int, int]]:
    return [
        (i, k) for i in range(rows.size) for k in range(i + 1 if rows is columns else columns.size)
    ]


def _accumulate(
    f: Function,
    totals: dict[tuple[int, int], Value],
    panel: Buffer,
    rows: list[Buffer],
    stride: Index,
    width: Index,
    op: str,
) -> dict[tuple[int, int], Value]:
    """Add or subtract panel · rowsᵀ, with the whole tile in registers."""
    height = max(totals)[0] + 1
    with f.loop(0, width, carry=list(totals.values())) as j:
        column, at = f.at(panel, f.times(j.index, height)), f.times(j.index, stride)
        # Holding just one side, and loading in order, leaves room for a tile of 3 by 4.
        left = [f.load(column, i, in_order=True) for i in range(height)]
        sums = dict(zip(totals, j.values, strict=True))
        for k, row in enumerate(rows):
            right = f.load(row, at, in_order=True)
            for i in (i for i in range(height) if (i, k) in sums):
                sums[i, k] = f.add_product(sums[i, k], left[i], right, op)
        j.values = list(sums.values())
    return dict(zip(totals, j.values, strict=True))


def _gram(f: Function, storage: Storage, parts: _Factor, matrix: Buffer, weights: Buffer) -> None:
    side, width, down, across = map(f.size, (*storage.shape, *storage.strides))
    zero, several = f.module.constant(0.0), storage.panel_width != storage.shape[1]

    def rows_of(band: _Band, left: Index) -> list[Buffer]:
        corner = f.at(matrix, f.plus(f.times(left, across), f.times(band.start, down)))
        return [f.at(corner, f.times(i, down)) for i in range(band.size)]

    def add_tile(band: _Band, other: _Band, left: Index, span: Index) -> None:
        corner, cells = parts.corner(band.start, other.start), _cells(band, other)
        totals = {(i, k): f.load(corner, parts.within(i, k)) if several else zero for i, k in cells}
        totals = _accumulate(f, totals, parts.panel, rows_of(other, left), across, span, "fadd")
        for (i, k), total in totals.items():
            f.store(corner, parts.within(i, k), total)

    if several:
        with f.loop(0, side) as i, f.loop(0, f.plus(i.index, 1)) as k:
            f.store(parts.corner(i.index, k.index), 0, zero)
    with f.loop(0, width, storage.panel_width) if several else f.loop(0, 1) as left:
        span = f.lesser(f.size(storage.panel_width), f.minus(width, left.index))
        for band in parts.bands():
            rows = rows_of(band, left.index)
            with f.loop(0, span) as j:
                weight = f.load(weights, f.plus(left.index, j.index))
                column = f.at(parts.panel, f.times(j.index, band.size))
                for place, row in enumerate(rows):
                    value = f.load(row, f.times(j.index, across))
                    f.store(column, place, f.real("fmul", value, weight))
            for other in parts.bands_before(band):
                add_tile(band, other, left.index, span)
            add_tile(band, band, left.index, span)


def _eliminate_tile(f: Function, parts: _Factor, band: _Band, other: _Band) -> None:
    """One tile of L, given all tiles to its left and above. The panel holds these rows of LD."""
    left, corner = other.start, parts.corner(band.start, other.start)
    rest = {(i, k): f.load(corner, parts.within(i, k)) for i, k in _cells(band, other)}
    if left != 0:
        first = parts.corner(left, 0)
        rows = [f.at(first, parts.within(k, 0)) for k in range(other.size)]
        rest = _accumulate(f, rest, parts.panel, rows, 1, left, "fsub")
    pivots, above = f.at(parts.inverse_pivots, left), parts.corner(left, left)
    for k in range(other.size):
        if band is other:
            inverse = inverse_pivot(f, rest[k, k], f.load(parts.diagonal, f.plus(left, k)))
            f.store(pivots, k, inverse)
        else:
            inverse = f.load(pivots, k)
        below = range(k + 1 if band is other else 0, band.size)
        for i in below:
            f.store(corner, parts.within(i, k), f.real("fmul", rest[i, k], inverse))
            if band is not other:
                f.store(f.at(parts.panel, f.times(left, band.size)), k * band.size + i, rest[i, k])
        for later in range(k + 1, other.size):
            multiplier = f.load(above, parts.within(later, k))
            for i in below:
                if (i, later) in rest:
                    rest[i, later] = f.add_product(rest[i, later], rest[i, k], multiplier, "fsub")


def factor(
    f: Function, storage: Storage, out: Buffer, matrix: Buffer, weights: Buffer, diagonal: Buffer
) -> None:
    parts = _Factor(f, storage, out)
    _gram(f, storage, parts, matrix, weights)
    with f.loop(0, parts.side) as i:
        cell = parts.corner(i.index, i.index)
        total = shifted(f, f.real("fadd", f.load(cell), f.load(diagonal, i.index)))
        f.store(cell, 0, total)
        f.store(parts.diagonal, i.index, total)
    for band in parts.bands():
        for other in parts.bands_before(band):
            _eliminate_tile(f, parts, band, other)
        _eliminate_tile(f, parts, band, band)


def solve(f: Function, storage: Storage, out: Buffer, factors: Buffer, rhs: Buffer) -> None:
    parts = _Factor(f, storage, factors)

    def substitute(band: _Band, totals: list[Value], forward: bool) -> None:
        top, (down, across) = band.start, (parts.side, 1) if forward else (1, parts.side)
        start, stop = (0, top) if forward else (f.plus(top, band.size), parts.side)
        if start != stop:
            edge = parts.corner(top, 0) if forward else parts.corner(0, top)
            with f.loop(start, stop, carry=totals) as j:
                known, line = f.load(out, j.index), f.at(edge, f.times(j.index, across))
                j.values = [
                    f.add_product(total, f.load(line, f.times(i, down)), known, "fsub")
                    for i, total in enumerate(j.values)
                ]
            totals = j.values
        corner, order = parts.corner(top, top), list(range(band.size))[:: 1 if forward else -1]
        for place, k in enumerate(order):
            f.store(f.at(out, top), k, totals[k])
            for i in order[place + 1 :]:
                multiplier = f.load(corner, f.plus(f.times(i, down), f.times(k, across)))
                totals[i] = f.add_product(totals[i], multiplier, totals[k], "fsub")

    for band in parts.bands():
        given = f.at(rhs, band.start)
        substitute(band, [f.load(given, i) for i in range(band.size)], forward=True)
    for band in parts.bands_backwards():
        partial, pivots = f.at(out, band.start), f.at(parts.inverse_pivots, band.start)
        scaled = [f.real("fmul", f.load(partial, i), f.load(pivots, i)) for i in range(band.size)]
        substitute(band, scaled, forward=False)
