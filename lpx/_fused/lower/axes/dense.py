"""Routines for a dense matrix, which is stored as padded lines: its rows, or else its columns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from lpx._fused.lower.axes.vectors import across, elements, positions, store_sums
from lpx._fused.lower.entries import ENTRYWISE, Product, entry
from lpx._fused.lower.ir import Buffer, Counter, Function, Index, Value
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage

# Independent sums that keep the multipliers busy.
_ACCUMULATORS = 4
# A matrix of more registers' worth than this is out of the nearest caches.
_MOST_NEAR = 2048
_WORD = 64
# An entry that is read across the lines of such a matrix costs about so many that are read along.
_CROSSWISE_PENALTY = 32


class Lines:
    def __init__(self, f: Function, storage: Storage, matrix: Buffer) -> None:
        self._f, self._matrix = f, matrix
        self._elements = f.size(storage.pitch)
        self.count, self.length = map(f.size, storage.stored_shape)
        self.registers = f.vectors(self.length)
        # So many registers at a time stay within a line's padding.
        self.unrolled = min(2, storage.padding // f.module.lanes)

    @property
    def are_near(self) -> Value:
        return self._f.before(self._f.times(self.count, self.registers), _MOST_NEAR)

    def __getitem__(self, line: Index) -> Buffer:
        return Buffer(
            self._f.at(elements(self._matrix), self._f.times(line, self._elements)).pointer
        )


def count_in_use(f: Function, vector: Buffer, size: Index) -> Value:
    """About how many entries are not zero."""
    zero, one = f.module.constant(0.0), f.module.constant(1.0)
    with f.loop(0, f.quotient(size, f.module.lanes), carry=[zero]) as j:
        used = f.select(f.compare("une", f.load(vector, j.index), zero), one, zero)
        j.values = [f.real("fadd", j.values[0], used)]
    return f.value(f"fptosi {f.module.scalar} {f.lane(across(f, Op.SUM, j.values[0]), 0)} to i64")


@contextmanager
def places_in_use(
    f: Function, vector: Buffer, count: Index, every: Value = "false", carry: Sequence[Value] = ()
) -> Iterator[Counter]:
    """A loop over the places where the vector is not zero. It may carry integers.

    The places are gathered as a word's bits, since a branch for each would often be mispredicted.
    """
    lanes, zero, words = f.module.lanes, f.module.constant(0.0), ["i64"] * len(carry)
    f.module.add("declare i64 @llvm.ctpop.i64(i64)\ndeclare i64 @llvm.cttz.i64(i64, i1)")
    with f.loop(0, count, _WORD, carry, words, surely=True) as first:
        span = f.lesser(f.minus(count, first.index), _WORD)
        part = f.at(elements(vector), first.index)
        with f.loop(0, span, lanes, [f.either(every, -1, 0)], ["i64"], surely=True) as j:
            used = f.lane_bits(f.compare("une", f.load(Buffer(f.at(part, j.index).pointer)), zero))
            shifted = f.value(f"shl i64 {f.value(f'zext i{lanes} {used} to i64')}, {j.index}")
            j.values = [f.value(f"or i64 {j.values[0]}, {shifted}")]
        inside = f.value(f"lshr i64 -1, {f.minus(_WORD, span)}")
        bits = f.value(f"and i64 {j.values[0]}, {inside}")
        places = f.value(f"call i64 @llvm.ctpop.i64(i64 {bits})")
        with f.loop(0, places, 1, [bits, *first.values], ["i64", *words]) as k:
            left, *carried = k.values
            lowest = f.value(f"call i64 @llvm.cttz.i64(i64 {left}, i1 true)")
            yield (place := Counter(f.plus(first.index, lowest), carried))
            k.values = [f.value(f"and i64 {left}, {f.value(f'sub i64 {left}, 1')}"), *place.values]
        place.values = first.values = k.values[1:]


def _dot_each_line(f: Function, lines: Lines, each: list[Product]) -> None:
    block, last = min(_ACCUMULATORS, f.module.lanes), f.plus(lines.registers, -1)
    inside = f.compare("olt", positions(f, last), f.as_real(lines.length))
    zero, last_line = f.module.constant(0.0), f.plus(lines.count, -1)
    with f.loop(0, lines.count, block, surely=True) as i:
        own_lines = [lines[f.lesser(f.plus(i.index, k), last_line)] for k in range(block)]

        def terms(at: Index) -> list[tuple[Value, Value]]:
            return [
                (entry(f, own.storage, line, at), f.load(own.vector, at))
                for line in own_lines
                for own in each
            ]

        ends = [f.select(inside, f.real("fmul", *term), zero) for term in terms(last)]
        with f.loop(0, last, carry=ends) as j:
            j.values = _added(f, j.values, terms(j.index))
        for k, own in enumerate(each):
            store_sums(f, own.out, i.index, j.values[k :: len(each)])


def _added(f: Function, totals: list[Value], terms: list[tuple[Value, Value]]) -> list[Value]:
    return [f.add_product(total, *term) for total, term in zip(totals, terms, strict=True)]


def _add_up_lines(f: Function, lines: Lines, each: list[Product]) -> None:
    last = f.plus(lines.registers, -1)
    with f.loop(0, lines.registers, _ACCUMULATORS, surely=True) as j:
        places = [f.lesser(f.plus(j.index, k), last) for k in range(_ACCUMULATORS)]
        sums = [(place, own) for place in places for own in each]
        with f.loop(0, lines.count, carry=[f.module.constant(0.0)] * len(sums), surely=True) as i:
            line = lines[i.index]
            factors = {own: f.load(elements(own.vector), i.index) for own in each}
            terms = [(entry(f, own.storage, line, place), factors[own]) for place, own in sums]
            i.values = _added(f, i.values, terms)
        for total, (place, own) in zip(i.values, sums, strict=True):
            f.store(own.out, place, total)


def _add_up_in_order(
    f: Function, storage: Storage, out: Buffer, lines: Lines, vector: Buffer
) -> None:
    """What `_add_up_lines` gives, reading only the lines where the vector is not zero."""
    with f.loop(0, lines.registers, surely=True) as j:
        f.store(out, j.index, f.module.constant(0.0))
    with places_in_use(f, vector, lines.count) as i:
        line, factor = lines[i.index], f.load(elements(vector), i.index)
        with f.loop(0, lines.registers, surely=True) as j:
            value = entry(f, storage, line, j.index)
            f.store(out, j.index, f.add_product(f.load(out, j.index), value, factor))


def _add_up_across(
    f: Function, storage: Storage, out: Buffer, lines: Lines, vector: Buffer
) -> None:
    """What `_dot_each_line` gives, reading the lines only where the vector is not zero."""
    with f.loop(0, f.vectors(lines.count), surely=True) as j:
        f.store(out, j.index, f.module.constant(0.0))
    with (
        places_in_use(f, vector, lines.length) as j,
        f.module.narrowed(),
        f.loop(0, lines.count, surely=True) as i,
    ):
        term = entry(f, storage, lines[i.index], j.index), f.load(vector, j.index)
        f.store(out, i.index, f.add_product(f.load(out, i.index), *term))


def products(f: Function, storages: tuple[Storage, ...], matrix: Buffer, *buffers: Buffer) -> None:
    """A large matrix is read only where the vector is not zero."""
    each, lines = Product.each(storages, buffers), Lines(f, storages[0], matrix)
    whole, flipped = lines.are_near, storages[0].flipped
    if not flipped:
        used: Index = 0
        for own in each:
            used = f.plus(
                count_in_use(f, own.vector, f.either(lines.are_near, 0, lines.length)), used
            )
        whole = f.value(
            f"or i1 {whole}, {f.before(lines.length, f.times(used, _CROSSWISE_PENALTY))}"
        )
    with f.branch(whole):
        (_add_up_lines if flipped else _dot_each_line)(f, lines, each)
    with f.branch(f.value(f"xor i1 {whole}, true")):
        for storage, out, vector in each:
            (_add_up_in_order if flipped else _add_up_across)(f, storage, out, lines, vector)


def entrywise(
    f: Function,
    storage: Storage,
    op: Op,
    out: Buffer,
    matrix: Buffer,
    rows: Buffer,
    columns: Buffer,
) -> None:
    lines, targets = Lines(f, storage, matrix), Lines(f, storage, out)
    per_line, along = (columns, rows) if storage.flipped else (rows, columns)
    with f.loop(0, lines.count, surely=True) as i:
        line, target, own = lines[i.index], targets[i.index], f.load(elements(per_line), i.index)
        with f.loop(0, lines.registers, surely=True) as j:
            value = ENTRYWISE[op](f, entry(f, storage, line, j.index), own, f.load(along, j.index))
            f.store(target, j.index, value)


def minus_outer(
    f: Function, storage: Storage, out: Buffer, matrix: Buffer, column: Buffer, row: Buffer
) -> None:
    lines, targets = Lines(f, storage, matrix), Lines(f, storage, out)
    per_line, along = (row, column) if storage.flipped else (column, row)
    # A line that does not change is skipped, if it is already in place.
    moved = f.value(f"icmp ne ptr {out.pointer}, {matrix.pointer}")
    with places_in_use(f, per_line, lines.count, moved) as i:
        source, target = lines[i.index], targets[i.index]
        factor = f.load(elements(per_line), i.index)
        with f.loop(0, lines.registers, lines.unrolled, surely=True) as j:
            for at in (f.plus(j.index, k) for k in range(lines.unrolled)):
                f.store(
                    target, at, f.add_product(f.load(source, at), factor, f.load(along, at), "fsub")
                )


def _crosswise(f: Function, out: Buffer, lines: Lines, element: Index) -> None:
    """That element of every line."""
    last, offset = f.plus(lines.count, -1), f.times(element, f.module.dtype.itemsize)
    with f.loop(0, f.vectors(lines.count), surely=True) as j:
        first = f.times(j.index, f.module.lanes)
        own = [lines[f.lesser(f.plus(first, k), last)].pointer for k in range(f.module.lanes)]
        f.store(out, j.index, f.gather(own, offset))


def row(f: Function, storage: Storage, out: Buffer, matrix: Buffer, index: Buffer) -> None:
    lines = Lines(f, storage, matrix)
    with f.module.narrowed():
        (place,) = f.as_indices(f.load(index), f.size(storage.shape[0] - 1))
    if storage.flipped:
        _crosswise(f, out, lines, place)
        return
    line = lines[place]
    with f.loop(0, lines.registers, surely=True) as j:
        f.store(out, j.index, f.load(line, j.index))


def rows_at(
    f: Function, storage: Storage, chosen: Storage, out: Buffer, matrix: Buffer, indices: Buffer
) -> None:
    targets = Lines(f, chosen, out)
    with f.loop(0, targets.count, surely=True) as i:
        row(f, storage, targets[i.index], matrix, f.at(elements(indices), i.index))


def turn(f: Function, storage: Storage, out: Buffer, matrix: Buffer) -> None:
    """The same matrix, with lines that run the other way."""
    lines, targets = Lines(f, storage, matrix), Lines(f, storage.dense(not storage.flipped), out)
    with f.loop(0, targets.count, surely=True) as i:
        _crosswise(f, targets[i.index], lines, i.index)
