"""Routines for sparse matrices, an entry at a time, for either layout.

The launch gives their index tables, so their code depends on no pattern.
"""

from dataclasses import replace

from lpx._core.sizes import Length, Size
from lpx._fused.lower.entries import ENTRYWISE, Product, entry, inverse_pivot, operand, shifted
from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.lower.members import CallersArray
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import ENTRIES, PIECES, Storage

Three = tuple[Buffer, Buffer, Buffer]


def _table(f: Function, storage: Storage, kind: str) -> Value:
    return f.table(f"{kind}:{storage.flipped:d}")


def _count(f: Function, storage: Storage, kind: str) -> Index:
    return f.size(Size.named(f"{kind}:{storage.flipped:d}"))


def _positions(f: Function, storage: Storage) -> list[Value]:
    return [_table(f, storage, kind) for kind in ("row of", "column of")]


def _clear(f: Function, buffer: Buffer, size: Index) -> None:
    with f.loop(0, size) as i:
        f.store(buffer, i.index, f.module.constant(0.0))


def _table_of_bytes(f: Function, storage: Storage, kind: str, buffers: Three) -> Value:
    widths = ":".join(str(f.module.element_bytes(buffer)) for buffer in buffers)
    return f.table(f"{kind}:{storage.flipped:d}:{widths}")


def _named(f: Function, buffer: Buffer, row: Value, place: int) -> Buffer:
    return replace(buffer, pointer=f.offset(buffer.pointer, f.lookup(row, place)))


def _sum_products(f: Function, kind: str, left: Buffer, each: list[Product]) -> None:
    """out[i] = Σ left[j] · vector[k], from a table in pieces, as `pieces.py` lays it out."""
    table = _table_of_bytes(f, each[0].storage, kind, (each[0].out, left, each[0].vector))
    for part, terms in enumerate(PIECES):
        with f.loop(f.lookup(table, part), f.lookup(table, part + 1), 1 + 2 * terms) as piece:
            row, later = f.offset(table, piece.index, "i32"), part == len(PIECES) - 1
            targets = [_named(f, own.out, row, 0) for own in each]
            totals = [f.module.constant(0.0)] * len(each)
            for term in range(terms):
                for k, own in enumerate(each):
                    first = entry(f, own.storage, _named(f, left, row, 1 + 2 * term), 0)
                    second = f.load(_named(f, own.vector, row, 2 + 2 * term))
                    totals[k] = f.add_product(totals[k], first, operand(f, own.storage, second))
            for target, total in zip(targets, totals, strict=True):
                f.store(target, 0, f.real("fadd", f.load(target), total) if later else total)


def _subtract_products(
    f: Function, storage: Storage, kind: str, buffers: Three, span: tuple[Index, Index]
) -> None:
    """target[i] −= left[j] · right[k] for each row (i, j, k) of a table, in order."""
    table = _table_of_bytes(f, storage, kind, buffers)
    with f.loop(*span) as term:
        row = f.offset(table, f.times(term.index, 3), "i32")
        target, left, right = (_named(f, own, row, place) for place, own in enumerate(buffers))
        f.store(target, 0, f.add_product(f.load(target), f.load(left), f.load(right), "fsub"))


def read(f: Function, storage: Storage, out: Buffer, slot: Index, coordinates: Buffer) -> None:
    """The pattern's entries of a dense array, or of a list of just those."""
    array = CallersArray(f, slot, coordinates, 0 if out.kind == "shared" else f.module.lanes)
    tables, listed = _positions(f, storage), f.before(0, f.size(Size.named("listed")))
    with f.loop(0, f.size(ENTRIES)) as e:
        i, j = (f.lookup(table, e.index) for table in tables)
        j = f.value(f"select i1 {listed}, i64 {e.index}, i64 {j}")
        offset = f.plus(f.times(i, array.down), f.times(j, array.across))
        f.store(out, e.index, f.gather(array.pointers, offset))


def patch(
    f: Function,
    storage: Storage,
    out: Buffer,
    rows: Buffer,
    columns: Buffer,
    values: Buffer,
    count: Index,
) -> None:
    """Replace some entries of any matrix. For a sparse one, `rows` holds their own numbers."""
    with f.loop(0, count, surely=True) as k:

        def index(vector: Buffer, size: Length) -> Index:
            return f.as_indices(f.load(vector, k.index), f.size(size - 1))[0]

        if storage.sparse:
            at = index(rows, ENTRIES)
        else:
            places = map(index, (rows, columns), storage.shape)
            at = f.plus(*map(f.times, places, map(f.size, storage.strides)))
        f.store(out, at, f.load(values, k.index))


def products(f: Function, storages: tuple[Storage, ...], matrix: Buffer, *buffers: Buffer) -> None:
    """Along axes, `runs.py` has the rest."""
    _sum_products(
        f,
        "scattered" if storages[0].padding else "product",
        matrix,
        Product.each(storages, buffers),
    )


def expand(f: Function, storage: Storage, out: Buffer, matrix: Buffer) -> None:
    tables, (down, across) = _positions(f, storage), map(f.size, storage.dense().strides)
    _clear(f, out, f.size(storage.dense().count))
    with f.loop(0, f.size(ENTRIES)) as e:
        i, j = (f.lookup(table, e.index) for table in tables)
        f.store(
            out, f.plus(f.times(i, down), f.times(j, across)), entry(f, storage, matrix, e.index)
        )


def entrywise(
    f: Function,
    storage: Storage,
    op: Op,
    out: Buffer,
    matrix: Buffer,
    rows: Buffer,
    columns: Buffer,
) -> None:
    tables = _positions(f, storage)
    with f.loop(0, f.size(ENTRIES)) as e:
        i, j = (f.lookup(table, e.index) for table in tables)
        value = entry(f, storage, matrix, e.index)
        f.store(out, e.index, ENTRYWISE[op](f, value, f.load(rows, i), f.load(columns, j)))


def factor(
    f: Function, storage: Storage, out: Buffer, matrix: Buffer, weights: Buffer, diagonal: Buffer
) -> None:
    height, filled = f.size(storage.shape[0]), _count(f, storage, "filled")
    original, spare = f.at(out, filled), f.at(out, f.plus(filled, height))
    columns = _table(f, storage, "column of")
    with f.loop(0, f.size(ENTRIES)) as e:
        weight = f.load(weights, f.lookup(columns, e.index))
        f.store(spare, e.index, f.real("fmul", f.load(matrix, e.index), weight))
    _sum_products(f, "gram", spare, [Product(storage, out, matrix)])
    with f.loop(0, height) as i:
        total = shifted(f, f.real("fadd", f.load(out, i.index), f.load(diagonal, i.index)))
        f.store(out, i.index, total)
        f.store(original, i.index, total)

    order, column_edges, update_edges = (
        _table(f, storage, kind) for kind in ("order", "column edges", "update edges")
    )
    with f.loop(0, height) as step:
        row, following = f.lookup(order, step.index), f.plus(step.index, 1)
        inverse = inverse_pivot(f, f.load(out, row), f.load(original, row))
        f.store(out, row, inverse)
        start = f.lookup(column_edges, step.index)
        unscaled = f.at(spare, f.times(start, -1))
        with f.loop(start, f.lookup(column_edges, following)) as slot:
            value = f.load(out, slot.index)
            f.store(unscaled, slot.index, value)
            f.store(out, slot.index, f.real("fmul", value, inverse))
        span = f.lookup(update_edges, step.index), f.lookup(update_edges, following)
        _subtract_products(f, storage, "updates", (out, spare, out), span)


def solve(f: Function, storage: Storage, out: Buffer, factors: Buffer, rhs: Buffer) -> None:
    height = f.size(storage.shape[0])
    span = 0, f.minus(_count(f, storage, "filled"), height)
    with f.loop(0, height) as i:
        f.store(out, i.index, f.load(rhs, i.index))
    _subtract_products(f, storage, "forward", (out, factors, out), span)
    with f.loop(0, height) as i:
        f.store(out, i.index, f.real("fmul", f.load(out, i.index), f.load(factors, i.index)))
    _subtract_products(f, storage, "backward", (out, factors, out), span)
