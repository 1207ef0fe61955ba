"""Routines for dense matrices, blocked for registers and cache."""

from lpx._fused.lower.entries import ENTRYWISE, entry, inverse_pivot, shifted
from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.lower.lanes.transfer import own_entries
from lpx._fused.trace.storage import Storage

# Independent sums that keep the multipliers busy.
_ACCUMULATORS = 10


def product(f: Function, storage: Storage, out: Buffer, matrix: Buffer, vector: Buffer) -> None:
    (rows, columns), (down, across) = storage.shape, storage.strides
    height = -(-rows // -(-rows // _ACCUMULATORS))
    whole = rows - rows % height
    for start, stop, block in ((0, whole, height), (whole, rows, rows - whole)):
        if not block:
            continue
        with f.loop(start, stop, block) as i:
            corner = f.at(matrix, f.times(i.index, down))
            with f.loop(0, columns, carry=[f.module.constant(0.0)] * block) as j:
                column, factor = f.at(corner, f.times(j.index, across)), f.load(vector, j.index)
                j.values = [
                    f.add_product(total, entry(f, storage, column, row * down), factor)
                    for row, total in enumerate(j.values)
                ]
            target = f.at(out, i.index)
            for row, total in enumerate(j.values):
                f.store(target, row, total)


def entrywise(
    f: Function,
    storage: Storage,
    op: str,
    out: Buffer,
    matrix: Buffer,
    rows: Buffer,
    columns: Buffer,
) -> None:
    (height, width), (down, across) = storage.shape, storage.strides
    with f.loop(0, height) as i:
        of_row = f.load(rows, i.index)
        with f.loop(0, width) as j:
            at = f.plus(f.times(i.index, down), f.times(j.index, across))
            value = entry(f, storage, matrix, at)
            f.store(out, at, ENTRYWISE[op](f, value, of_row, f.load(columns, j.index)))


def minus_outer(
    f: Function, storage: Storage, out: Buffer, matrix: Buffer, column: Buffer, row: Buffer
) -> None:
    (height, width), (down, across) = storage.shape, storage.strides
    with f.loop(0, height) as i:
        factor, start = f.load(column, i.index), f.times(i.index, down)
        # A row that no lane changes is skipped, if it is already in place.
        changes = f.any_lane(f.compare("une", factor, f.module.constant(0.0)))
        needed = f.value(
            f"or i1 {changes}, {f.value(f'icmp ne ptr {out.pointer}, {matrix.pointer}')}"
        )
        with f.loop(0, f.value(f"select i1 {needed}, i64 {width}, i64 0")) as j:
            at = f.plus(start, f.times(j.index, across))
            f.store(
                out, at, f.add_product(f.load(matrix, at), factor, f.load(row, j.index), "fsub")
            )


def row(f: Function, storage: Storage, out: Buffer, matrix: Buffer, index: Buffer) -> None:
    (height, width), (down, across) = storage.shape, storage.strides
    pointers = own_entries(f, matrix, f.load(index), height - 1, down)
    with f.loop(0, width) as j:
        offset = f.times(j.index, across * f.module.element_bytes(matrix))
        f.store(out, j.index, f.gather(pointers, offset))


class _Factor:
    """The parts of a dense LDLᵀ factor's storage. Padding rows get zero inverse pivots."""

    def __init__(self, f: Function, storage: Storage, factors: Buffer) -> None:
        self._f = f
        self.side = side = storage.padded_rows
        self.inverse_pivots = factors
        self.spare = f.at(factors, side)
        self._lower = f.at(factors, 2 * side)
        # One tile's rows of a weighted matrix, column by column.
        self.panel = f.at(self._lower, side * side)

    def corner(self, row: Index, column: Index) -> Buffer:
        f = self._f
        return f.at(self._lower, f.plus(f.times(row, self.side), column))


def _cells(tile: int, on_diagonal: bool) -> list[tuple[int, int]]:
    return [(i, k) for i in range(tile) for k in range(i + 1 if on_diagonal else tile)]


def _accumulate(
    f: Function,
    cells: list[tuple[int, int]],
    totals: list[Value],
    panel: Buffer,
    rows: list[Buffer],
    stride: int,
    width: Index,
    op: str,
) -> list[Value]:
    """Add or subtract panel · rowsᵀ, with the whole tile in registers."""
    with f.loop(0, width, carry=totals) as j:
        column, at = f.at(panel, f.times(j.index, len(rows))), f.times(j.index, stride)
        right = [f.load(row, at) for row in rows]
        left: dict[int, Value] = {}
        for place, (i, k) in enumerate(cells):
            left[i] = left.get(i) or f.load(column, i)
            j.values[place] = f.add_product(j.values[place], left[i], right[k], op)
    return j.values


def _gram(f: Function, storage: Storage, parts: _Factor, matrix: Buffer, weights: Buffer) -> None:
    (height, width), (down, across) = storage.shape, storage.strides
    tile, side = storage.tile, parts.side
    panel_width = storage.panel_width

    def tile_rows(top: Index, left: Index) -> list[Buffer]:
        corner = f.at(matrix, f.times(left, across))
        rows = [
            f.lesser(f.plus(top, i), height - 1) if side > height else f.plus(top, i)
            for i in range(tile)
        ]
        return [f.at(corner, f.times(row, down)) for row in rows]

    def add_tile(top: Index, column: Index, left: Index, span: Index, on_diagonal: bool) -> None:
        cells, corner = _cells(tile, on_diagonal), parts.corner(top, column)
        several = panel_width < width
        totals = [f.load(corner, i * side + k) if several else zero for i, k in cells]
        rows = tile_rows(column, left)
        totals = _accumulate(f, cells, totals, parts.panel, rows, across, span, "fadd")
        for (i, k), total in zip(cells, totals, strict=True):
            f.store(corner, i * side + k, total)

    zero = f.module.constant(0.0)
    if panel_width < width:
        with f.loop(0, side) as i, f.loop(0, f.plus(i.index, 1)) as k:
            f.store(parts.corner(i.index, k.index), 0, zero)
    with f.loop(0, width, panel_width) as left:
        span = f.lesser(panel_width, f.plus(f.times(left.index, -1), width))
        with f.loop(0, side, tile) as top:
            rows = tile_rows(top.index, left.index)
            with f.loop(0, span) as j:
                weight = f.load(weights, f.plus(left.index, j.index))
                column, at = f.at(parts.panel, f.times(j.index, tile)), f.times(j.index, across)
                for place, row in enumerate(rows):
                    f.store(column, place, f.real("fmul", f.load(row, at), weight))
            if side > tile:
                with f.loop(0, top.index, tile) as other:
                    add_tile(top.index, other.index, left.index, span, on_diagonal=False)
            add_tile(top.index, top.index, left.index, span, on_diagonal=True)


def _eliminate_tile(
    f: Function, tile: int, parts: _Factor, top: Index, left: Index, on_diagonal: bool
) -> None:
    """One tile of L, given all tiles to its left and above. The panel holds these rows of LD."""
    side, cells, corner = parts.side, _cells(tile, on_diagonal), parts.corner(top, left)
    totals = [f.load(corner, i * side + k) for i, k in cells]
    if side > tile:
        first = parts.corner(left, 0)
        rows = [f.at(first, k * side) for k in range(tile)]
        totals = _accumulate(f, cells, totals, parts.panel, rows, 1, left, "fsub")
    rest = dict(zip(cells, totals, strict=True))
    pivots, above = f.at(parts.inverse_pivots, left), parts.corner(left, left)
    for k in range(tile):
        if on_diagonal:
            inverse = inverse_pivot(f, rest[k, k], f.load(parts.spare, f.plus(left, k)))
            f.store(pivots, k, inverse)
        else:
            inverse = f.load(pivots, k)
        below = range(k + 1 if on_diagonal else 0, tile)
        for i in below:
            f.store(corner, i * side + k, f.real("fmul", rest[i, k], inverse))
            if not on_diagonal:
                f.store(f.at(parts.panel, f.times(left, tile)), k * tile + i, rest[i, k])
        for later in range(k + 1, tile):
            multiplier = f.load(above, later * side + k)
            for i in below:
                if (i, later) in rest:
                    rest[i, later] = f.add_product(rest[i, later], rest[i, k], multiplier, "fsub")


def factor(
    f: Function, storage: Storage, out: Buffer, matrix: Buffer, weights: Buffer, diagonal: Buffer
) -> None:
    parts, height, tile = _Factor(f, storage, out), storage.shape[0], storage.tile
    _gram(f, storage, parts, matrix, weights)
    with f.loop(0, height) as i:
        cell = parts.corner(i.index, i.index)
        total = shifted(f, f.real("fadd", f.load(cell), f.load(diagonal, i.index)))
        f.store(cell, 0, total)
        f.store(parts.spare, i.index, total)
    for padding in range(height, parts.side):
        f.store(parts.spare, padding, f.module.constant(float("inf")))
    with f.loop(0, parts.side, tile) as top:
        if parts.side > tile:
            with f.loop(0, top.index, tile) as left:
                _eliminate_tile(f, tile, parts, top.index, left.index, on_diagonal=False)
        _eliminate_tile(f, tile, parts, top.index, top.index, on_diagonal=True)


def solve(f: Function, storage: Storage, out: Buffer, factors: Buffer, rhs: Buffer) -> None:
    parts, height, tile = _Factor(f, storage, factors), storage.shape[0], storage.tile
    side = parts.side

    def substitute(top: Index, totals: list[Value], forward: bool) -> None:
        down, across = (side, 1) if forward else (1, side)
        if side > tile:
            edge = parts.corner(top, 0) if forward else parts.corner(0, top)
            start, stop = (0, top) if forward else (f.plus(top, tile), height)
            with f.loop(start, stop, carry=totals) as j:
                known, line = f.load(out, j.index), f.at(edge, f.times(j.index, across))
                j.values = [
                    f.add_product(total, f.load(line, i * down), known, "fsub")
                    for i, total in enumerate(j.values)
                ]
            totals = j.values
        corner, order = parts.corner(top, top), list(range(tile))[:: 1 if forward else -1]
        for place, k in enumerate(order):
            f.store(f.at(out, top), k, totals[k])
            for i in order[place + 1 :]:
                multiplier = f.load(corner, i * down + k * across)
                totals[i] = f.add_product(totals[i], multiplier, totals[k], "fsub")

    with f.loop(0, side, tile) as top:
        rows = [f.lesser(f.plus(top.index, i), height - 1) for i in range(tile)]
        substitute(top.index, [f.load(rhs, row) for row in rows], forward=True)
    with f.loop(0, side, tile) as done:
        first = f.plus(f.times(done.index, -1), side - tile)
        partial, pivots = f.at(out, first), f.at(parts.inverse_pivots, first)
        scaled = [f.real("fmul", f.load(partial, i), f.load(pivots, i)) for i in range(tile)]
        substitute(first, scaled, forward=False)
