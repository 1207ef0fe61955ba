"""Uᵀ D U of a dense Gram matrix, and solving with it. Every inner loop runs along a row."""

from lpx._fused.lower.axes.dense import Lines
from lpx._fused.lower.axes.vectors import elements, positions
from lpx._fused.lower.entries import inverse_pivot, shifted
from lpx._fused.lower.ir import Buffer, Function, Index
from lpx._fused.trace.storage import Storage

# Rows that are updated together. Lines are padded to a multiple of it.
BLOCK = 8
# Columns of the matrix that are taken at a time, so that they stay in cache.
_PANEL = 128


class _Parts:
    """A factor's storage. U has zeros on and below its diagonal, and `lower` is its transpose."""

    def __init__(self, f: Function, storage: Storage, factors: Buffer) -> None:
        self._f, side = f, f.size(storage.padded_rows)
        self.height = f.size(storage.shape[0])
        self.registers, self.pitch = f.vectors(self.height), f.quotient(side, f.module.lanes)
        self.inverses, self.negated, self.original, self.upper = (
            f.at(factors, f.times(self.pitch, place)) for place in range(4)
        )
        self.lower = self.row(self.upper, side)

    def row(self, square: Buffer, index: Index) -> Buffer:
        return self._f.at(square, self._f.times(index, self.pitch))


def _add_to_block(
    f: Function,
    storage: Storage,
    out: Buffer,
    lines: Buffer,
    weights: Buffer,
    count: Index,
    top: Index,
) -> None:
    """Add Σ weight · line ⊗ line to the rows from `top`, from their diagonal on."""
    parts = _Parts(f, storage, out)
    rows = [parts.row(parts.upper, f.plus(top, k)) for k in range(BLOCK)]
    with f.loop(f.quotient(top, f.module.lanes), parts.registers, surely=True) as j:
        with f.loop(0, count, carry=[f.load(row, j.index) for row in rows]) as i:
            line = parts.row(lines, i.index)
            right = f.real("fmul", f.load(line, j.index), f.load(elements(weights), i.index))
            left = f.at(elements(line), top)
            i.values = [f.add_product(v, f.load(left, k), right) for k, v in enumerate(i.values)]
        for row, total in zip(rows, i.values, strict=True):
            f.store(row, j.index, total)


def _subtract_multiple(
    f: Function, target: Buffer, line: Buffer, multiple: str, first: Index, stop: Index
) -> None:
    with f.loop(first, stop, surely=True) as j:
        value = f.add_product(f.load(target, j.index), multiple, f.load(line, j.index), "fsub")
        f.store(target, j.index, value)


def _eliminate_block(f: Function, parts: _Parts, top: Index) -> None:
    module, zero = f.module, f.module.constant(0.0)
    first, end = f.quotient(top, module.lanes), f.lesser(f.plus(top, BLOCK), parts.height)
    with f.loop(top, end, surely=True) as k:
        row = parts.row(parts.upper, k.index)
        with module.narrowed():
            pivot = f.load(row, k.index)
            inverse = inverse_pivot(f, pivot, f.load(parts.original, k.index))
            f.store(parts.inverses, k.index, inverse)
            f.store(parts.negated, k.index, f.value(f"fneg {module.real} {pivot}"))
        inverse = f.splat(inverse, module.scalar)
        with f.loop(f.plus(k.index, 1), end) as i:
            multiple = f.real("fmul", f.load(elements(row), i.index), inverse)
            later = parts.row(parts.upper, i.index)
            _subtract_multiple(f, later, row, multiple, first, parts.registers)
        diagonal = f.as_real(k.index)
        with f.loop(first, parts.registers, surely=True) as j:
            beyond = f.compare("ogt", positions(f, j.index), diagonal)
            scaled = f.real("fmul", f.load(row, j.index), inverse)
            f.store(row, j.index, f.select(beyond, scaled, zero))


def factor(
    f: Function, storage: Storage, out: Buffer, matrix: Buffer, weights: Buffer, diagonal: Buffer
) -> None:
    """The matrix's lines are its columns."""
    parts, columns, zero = (
        _Parts(f, storage, out),
        Lines(f, storage, matrix),
        f.module.constant(0.0),
    )
    with f.loop(0, f.times(f.size(storage.padded_rows), parts.pitch), surely=True) as j:
        f.store(parts.upper, j.index, zero)
    with f.loop(0, columns.count, _PANEL, surely=True) as left:
        span = f.lesser(_PANEL, f.minus(columns.count, left.index))
        panel = columns[left.index], Buffer(f.at(elements(weights), left.index).pointer)
        with f.loop(0, parts.height, BLOCK, surely=True) as top:
            f.call(_add_to_block, (storage,), out, *panel, span, top.index)
    with f.loop(0, parts.height, surely=True) as i:
        row = parts.row(parts.upper, i.index)
        with f.module.narrowed():
            total = shifted(f, f.real("fadd", f.load(row, i.index), f.load(diagonal, i.index)))
            f.store(row, i.index, total)
            f.store(parts.original, i.index, total)
    with f.loop(0, parts.height, BLOCK, surely=True) as top:
        f.call(_add_to_block, (storage,), out, parts.upper, parts.negated, top.index, top.index)
        _eliminate_block(f, parts, top.index)
    with f.loop(0, parts.height, surely=True) as i:
        row = parts.row(parts.lower, i.index)
        f.store(row, f.quotient(i.index, f.module.lanes), zero)
        with f.loop(0, i.index) as k:
            above = parts.row(parts.upper, k.index)
            with f.module.narrowed():
                f.store(row, k.index, f.load(above, i.index))


def solve(f: Function, storage: Storage, out: Buffer, factors: Buffer, rhs: Buffer) -> None:
    parts, lanes = _Parts(f, storage, factors), f.module.lanes
    with f.loop(0, parts.registers, surely=True) as j:
        f.store(out, j.index, f.load(rhs, j.index))
    with f.loop(0, f.plus(parts.height, -1)) as k:
        known, row = f.load(elements(out), k.index), parts.row(parts.upper, k.index)
        _subtract_multiple(f, out, row, known, f.quotient(k.index, lanes), parts.registers)
    with f.loop(0, parts.registers, surely=True) as j:
        f.store(out, j.index, f.real("fmul", f.load(out, j.index), f.load(parts.inverses, j.index)))
    with f.loop(1, parts.height) as done:
        last = f.minus(parts.height, done.index)
        known, row = f.load(elements(out), last), parts.row(parts.lower, last)
        _subtract_multiple(f, out, row, known, 0, f.plus(f.quotient(last, lanes), 1))
