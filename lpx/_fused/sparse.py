"""Routines for sparse matrices. Index tables drive them, so their code does not grow."""

from typing import Any

import numpy as np

from lpx._fused.dense import entry, inverse_pivot, shifted
from lpx._fused.ir import Buffer, Function, Index
from lpx._fused.layout import Layout
from lpx._fused.pattern import Elimination, Indices


def _positions(layout: Layout) -> tuple[Indices, Indices]:
    assert layout.pattern
    return layout.pattern.positions(layout.flipped)


def _elimination(layout: Layout) -> Elimination:
    assert layout.pattern
    return layout.pattern.elimination(layout.flipped)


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
    layout: Layout | None = None,
) -> None:
    """target[i] ± left[j] · right[k] for each row (i, j, k) of `terms`, in order."""
    table = f.module.table(terms * np.array([f.module.element_bytes(b) for b in buffers]))
    with f.loop(*(span or (0, len(terms)))) as term:
        row = f.offset(table, f.times(term.index, 3), "i32")
        target, left, right = (
            Buffer(f.offset(buffer.pointer, f.lookup(row, place)), buffer.kind)
            for place, buffer in enumerate(buffers)
        )
        first = entry(f, layout, left, 0) if layout else f.load(left)
        f.store(target, 0, f.add_product(f.load(target), first, f.load(right), op))


def _table(*columns: Any) -> Indices:
    return np.stack(columns, axis=1)


def product(f: Function, layout: Layout, out: Buffer, matrix: Buffer, vector: Buffer) -> None:
    rows, columns = _positions(layout)
    _clear(f, out, layout.shape[0])
    terms = _interleaved(_table(rows, np.arange(layout.count), columns))
    _scatter_products(f, terms, (out, matrix, vector), layout=layout)


def expand(f: Function, layout: Layout, out: Buffer, matrix: Buffer) -> None:
    (rows, columns), (down, across) = _positions(layout), layout.strides
    places = f.module.table(rows * down + columns * across)
    _clear(f, out, layout.shape[0] * layout.shape[1])
    with f.loop(0, layout.count) as e:
        f.store(out, f.lookup(places, e.index), f.load(matrix, e.index))


def _scale_by(f: Function, out: Buffer, matrix: Buffer, scales: Buffer, which: Indices) -> None:
    with f.loop(0, len(which)) as e:
        factor = f.load(scales, f.lookup(f.module.table(which), e.index))
        f.store(out, e.index, f.real("fmul", f.load(matrix, e.index), factor))


def scale(
    f: Function, layout: Layout, out: Buffer, matrix: Buffer, rows: Buffer, columns: Buffer
) -> None:
    row_of, column_of = _positions(layout)
    _scale_by(f, out, matrix, rows, row_of)
    _scale_by(f, out, out, columns, column_of)


def factor(
    f: Function, layout: Layout, out: Buffer, matrix: Buffer, weights: Buffer, diagonal: Buffer
) -> None:
    plan, table = _elimination(layout), f.module.table
    original, spare = f.at(out, plan.filled), f.at(out, plan.filled + plan.height)
    _scale_by(f, spare, matrix, weights, _positions(layout)[1])
    _clear(f, out, plan.filled)
    _scatter_products(f, _interleaved(plan.gram_terms()), (out, spare, matrix))
    with f.loop(0, plan.height) as i:
        total = shifted(f, f.real("fadd", f.load(out, i.index), f.load(diagonal, i.index)))
        f.store(out, i.index, total)
        f.store(original, i.index, total)

    column_edges = table(plan.height + np.r_[0, plan.triangle.ends])
    update_edges = table(np.r_[0, np.cumsum(plan.update_counts)])
    with f.loop(0, plan.height) as step:
        row, following = f.lookup(table(plan.order), step.index), f.plus(step.index, 1)
        inverse = inverse_pivot(f, f.load(out, row), f.load(original, row))
        f.store(out, row, inverse)
        start = f.lookup(column_edges, step.index)
        unscaled = f.at(spare, f.times(start, -1))
        with f.loop(start, f.lookup(column_edges, following)) as slot:
            value = f.load(out, slot.index)
            f.store(unscaled, slot.index, value)
            f.store(out, slot.index, f.real("fmul", value, inverse))
        span = f.lookup(update_edges, step.index), f.lookup(update_edges, following)
        _scatter_products(f, plan.updates(), (out, spare, out), "fsub", span)


def _by_level(terms: Indices, size: int) -> Indices:
    """Reorder a substitution so that each term comes as soon as its operands are ready."""
    ready, levels = [0] * size, []
    for target, _, source in terms.tolist():
        ready[target] = max(ready[target], ready[source]) + 1
        levels.append(ready[target])
    return terms[np.argsort(levels, kind="stable")]


def solve(f: Function, layout: Layout, out: Buffer, storage: Buffer, rhs: Buffer) -> None:
    plan = _elimination(layout)
    rows, columns, _ = plan.triangle
    slots = np.arange(plan.height, plan.filled)
    with f.loop(0, plan.height) as i:
        f.store(out, i.index, f.load(rhs, i.index))
    forward = _by_level(_table(rows, slots, columns), plan.height)
    _scatter_products(f, forward, (out, storage, out), "fsub")
    with f.loop(0, plan.height) as i:
        f.store(out, i.index, f.real("fmul", f.load(out, i.index), f.load(storage, i.index)))
    backward = _by_level(_table(columns, slots, rows)[::-1], plan.height)
    _scatter_products(f, backward, (out, storage, out), "fsub")
