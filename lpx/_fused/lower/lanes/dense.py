"""Routines for dense matrices, blocked for registers and cache."""

from lpx._fused.lower.entries import ENTRYWISE, Product, entry
from lpx._fused.lower.ir import Buffer, Function
from lpx._fused.lower.lanes.transfer import own_entries
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage

# Independent sums that keep the multipliers busy.
_ACCUMULATORS = 10


def products(f: Function, storages: tuple[Storage, ...], matrix: Buffer, *buffers: Buffer) -> None:
    each = Product.each(storages, buffers)
    (rows, columns), (down, across) = storages[0].shape, storages[0].strides
    height = -(-rows // -(-rows * len(each) // _ACCUMULATORS))
    whole = rows - rows % height
    for start, stop, block in ((0, whole, height), (whole, rows, rows - whole)):
        if not block:
            continue
        sums = [(row, own) for row in range(block) for own in each]
        with f.loop(start, stop, block) as i:
            corner = f.at(matrix, f.times(i.index, down))
            with f.loop(0, columns, carry=[f.module.constant(0.0)] * len(sums)) as j:
                column = f.at(corner, f.times(j.index, across))
                factors = {own: f.load(own.vector, j.index) for own in each}
                j.values = [
                    f.add_product(total, entry(f, own.storage, column, row * down), factors[own])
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


def rows_at(
    f: Function, storage: Storage, chosen: Storage, out: Buffer, matrix: Buffer, indices: Buffer
) -> None:
    with f.loop(0, chosen.shape[0]) as i:
        row(f, storage, f.at(out, f.times(i.index, chosen.pitch)), matrix, f.at(indices, i.index))
