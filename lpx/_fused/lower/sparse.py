"""Routines for sparse matrices. Index tables drive them, so their code does not grow."""

from typing import Any

import numpy as np

from lpx._fused.lower.dense import ENTRYWISE, entry, inverse_pivot, shifted
from lpx._fused.lower.ir import Buffer, Function, Index
from lpx._fused.trace.pattern import Elimination, Indices
from lpx._fused.trace.storage import Storage


def _positions(storage: Storage) -> tuple[Indices, Indices]:
    assert storage.pattern
    return storage.pattern.positions(storage.flipped)


def _elimination(storage: Storage) -> Elimination:
    assert storage.pattern
    return storage.pattern.elimination(storage.flipped)


def _clear(f: Function, buffer: Buffer, size: int) -> None:
    with f.loop(0, size) as i:
        f.store(buffer, i.index, f.module.constant(0.0))


def _interleaved(terms: Indices) -> Indices:
    """Reorder sums so that neighbouring terms seldom wait for the same target."""
    terms = terms[np.argsort(terms[:, 0], kind="stable")]
    rank = np.arange(len(terms)) - np.searchsorted(terms[:, 0], terms[:, 0])
    return terms[np.argsort(rank, kind="stable")]


def _scatter_products(
    f: Function,
    terms: Indices,
    buffers: tuple[Buffer, Buffer, Buffer],
    op: str = "fadd",
    span: tuple[Index, Index] | None = None,
    storage: Storage | None = None,
) -> None:
    """target[i] ± left[j] · right[k] for each row (i, j, k) of `terms`, in order."""
    table = f.module.table(terms * np.array([f.module.element_bytes(b) for b in buffers]))
    with f.loop(*(span or (0, len(terms)))) as term:
        row = f.offset(table, f.times(term.index, 3), "i32")
        target, left, right = (
            Buffer(f.offset(buffer.pointer, f.lookup(row, place)), buffer.kind)
            for place, buffer in enumerate(buffers)
        )
        first = entry(f, storage, left, 0) if storage else f.load(left)
        f.store(target, 0, f.add_product(f.load(target), first, f.load(right), op))


def _table(*columns: Any) -> Indices:
    return np.stack(columns, axis=1)


def product(f: Function, storage: Storage, out: Buffer, matrix: Buffer, vector: Buffer) -> None:
    rows, columns = _positions(storage)
    _clear(f, out, storage.shape[0])
    terms = _interleaved(_table(rows, np.arange(storage.count), columns))
    _scatter_products(f, terms, (out, matrix, vector), storage=storage)


def expand(f: Function, storage: Storage, out: Buffer, matrix: Buffer) -> None:
    (rows, columns), (down, across) = _positions(storage), storage.strides
    places = f.module.table(rows * down + columns * across)
    _clear(f, out, storage.shape[0] * storage.shape[1])
    with f.loop(0, storage.count) as e:
        f.store(out, f.lookup(places, e.index), f.load(matrix, e.index))


def _scale_by(f: Function, out: Buffer, matrix: Buffer, scales: Buffer, which: Indices) -> None:
    with f.loop(0, len(which)) as e:
        factor = f.load(scales, f.lookup(f.module.table(which), e.index))
        f.store(out, e.index, f.real("fmul", f.load(matrix, e.index), factor))


def entrywise(
    f: Function,
    storage: Storage,
    op: str,
    out: Buffer,
    matrix: Buffer,
    rows: Buffer,
    columns: Buffer,
) -> None:
    with f.loop(0, storage.count) as e:
        i, j = (f.lookup(f.module.table(places), e.index) for places in _positions(storage))
        value = entry(f, storage, matrix, e.index)
        f.store(out, e.index, ENTRYWISE[op](f, value, f.load(rows, i), f.load(columns, j)))


def factor(
    f: Function, storage: Storage, out: Buffer, matrix: Buffer, weights: Buffer, diagonal: Buffer
) -> None:
    elimination, table = _elimination(storage), f.module.table
    original, spare = (
        f.at(out, elimination.filled),
        f.at(out, elimination.filled + elimination.height),
    )
    _scale_by(f, spare, matrix, weights, _positions(storage)[1])
    _clear(f, out, elimination.filled)
    _scatter_products(f, _interleaved(elimination.gram_terms()), (out, spare, matrix))
    with f.loop(0, elimination.height) as i:
        total = shifted(f, f.real("fadd", f.load(out, i.index), f.load(diagonal, i.index)))
        f.store(out, i.index, total)
        f.store(original, i.index, total)

    column_edges = table(elimination.height + np.r_[0, elimination.triangle.ends])
    update_edges = table(np.r_[0, np.cumsum(elimination.update_counts)])
    with f.loop(0, elimination.height) as step:
        row, following = f.lookup(table(elimination.order), step.index), f.plus(step.index, 1)
        inverse = inverse_pivot(f, f.load(out, row), f.load(original, row))
        f.store(out, row, inverse)
        start = f.lookup(column_edges, step.index)
        unscaled = f.at(spare, f.times(start, -1))
        with f.loop(start, f.lookup(column_edges, following)) as slot:
            value = f.load(out, slot.index)
            f.store(unscaled, slot.index, value)
            f.store(out, slot.index, f.real("fmul", value, inverse))
        span = f.lookup(update_edges, step.index), f.lookup(update_edges, following)
        _scatter_products(f, elimination.updates(), (out, spare, out), "fsub", span)


def _by_level(terms: Indices, size: int) -> Indices:
    """Reorder a substitution so that each term comes as soon as its operands are ready."""
    ready, levels = [0] * size, []
    for target, _, source in terms.tolist():
        ready[target] = max(ready[target], ready[source]) + 1
        levels.append(ready[target])
    return terms[np.argsort(levels, kind="stable")]


def solve(f: Function, storage: Storage, out: Buffer, factors: Buffer, rhs: Buffer) -> None:
    elimination = _elimination(storage)
    rows, columns, _ = elimination.triangle
    slots = np.arange(elimination.height, elimination.filled)
    with f.loop(0, elimination.height) as i:
        f.store(out, i.index, f.load(rhs, i.index))
    forward = _by_level(_table(rows, slots, columns), elimination.height)
    _scatter_products(f, forward, (out, factors, out), "fsub")
    with f.loop(0, elimination.height) as i:
        f.store(out, i.index, f.real("fmul", f.load(out, i.index), f.load(factors, i.index)))
    backward = _by_level(_table(columns, slots, rows)[::-1], elimination.height)
    _scatter_products(f, backward, (out, factors, out), "fsub")
