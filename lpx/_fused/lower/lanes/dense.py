"""Routines for dense matrices, blocked for registers and cache."""

from lpx._fused.lower.entries import ENTRYWISE, Product, entry
from lpx._fused.lower.ir import Buffer, Function, Index
from lpx._fused.lower.lanes.transfer import own_entries
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage

# Independent sums that keep the multipliers busy.
_ACCUMULATORS, _ROWS_OF_ANY_SHAPE = 10, 4


def _sizes(f: Function, storage: Storage) -> list[Index]:
    """Its rows and columns, and the strides down and across."""
    return [f.size(length) for length in (*storage.shape, *storage.strides)]


def _blocks(f: Function, rows: Index, most: int) -> list[tuple[Index, Index, int]]:
    """Spans of the rows, each with how many of them are taken at a time."""
    if not isinstance(rows, int):
        whole = f.times(f.quotient(rows, _ROWS_OF_ANY_SHAPE), _ROWS_OF_ANY_SHAPE)
        return [(0, whole, _ROWS_OF_ANY_SHAPE), (whole, rows, 1)]
    height = -(-rows // -(-rows // most))
    rest = rows % height
    return [(0, rows - rest, height), *[(rows - rest, rows, rest)] * bool(rest)]


def products(f: Function, storages: tuple[Storage, ...], matrix: Buffer, *buffers: Buffer) -> None:
    each, (rows, columns, down, across) = Product.each(storages, buffers), _sizes(f, storages[0])
    for start, stop, block in _blocks(f, rows, _ACCUMULATORS // len(each)):
        sums = [(row, own) for row in range(block) for own in each]
        with f.loop(start, stop, block) as i:
            corner = f.at(matrix, f.times(i.index, down))
            with f.loop(0, columns, carry=[f.module.constant(0.0)] * len(sums)) as j:
                column = f.at(corner, f.times(j.index, across))
                entries = [f.times(row, down) for row in range(block)]
                factors = {own: f.load(own.vector, j.index) for own in each}
                j.values = [
                    f.add_product(total, entry(f, own.storage, column, entries[row]), factors[own])
                    for (row, own), total in zip(sums, j.values, strict=True)
                ]
            for (row, own), total in zip(sums, j.values, strict=True):
                f.store(f.at(own.out, i.index), row, total)


def entrywise(
    f: Function,
    storage: Storage,
    op: Op,
    out: Buffer,
    matrix: Buffer,
    rows: Buffer,
    columns: Buffer,
) -> None:
    height, width, down, across = _sizes(f, storage)
    with f.loop(0, height) as i:
        of_row = f.load(rows, i.index)
        with f.loop(0, width) as j:
            at = f.plus(f.times(i.index, down), f.times(j.index, across))
            value = entry(f, storage, matrix, at)
            f.store(out, at, ENTRYWISE[op](f, value, of_row, f.load(columns, j.index)))


def minus_outer(
    f: Function, storage: Storage, out: Buffer, matrix: Buffer, column: Buffer, row: Buffer
) -> None:
    height, width, down, across = _sizes(f, storage)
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
    height, width, down, across = _sizes(f, storage)
    pointers = own_entries(f, matrix, f.load(index), f.plus(height, -1), down)
    with f.loop(0, width) as j:
        offset = f.times(j.index, f.times(across, f.module.element_bytes(matrix)))
        f.store(out, j.index, f.gather(pointers, offset))


def rows_at(
    f: Function, storage: Storage, chosen: Storage, out: Buffer, matrix: Buffer, indices: Buffer
) -> None:
    with f.loop(0, f.size(chosen.shape[0])) as i:
        target = f.at(out, f.times(i.index, f.size(chosen.pitch)))
        row(f, storage, target, matrix, f.at(indices, i.index))
