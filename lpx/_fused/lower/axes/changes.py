"""Routines for a shared matrix less one member's own changes of rank one: T − Σ u vᵀ.

The log of changes starts with their number. The matrix comes with its lines running both ways, and
for each way with an index of the registers that are not zero.
"""

from lpx._core.primitives import FEW
from lpx._fused.lower.axes import dense
from lpx._fused.lower.axes.vectors import across, elements, positions
from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage

_LINES_AT_ONCE = 4
# A listed register, and a look at a line, cost about so many registers that are read in order.
_SPARSE_PENALTY, _LINE_PENALTY = 3, 5


class _Log:
    def __init__(self, f: Function, storage: Storage, log: Buffer) -> None:
        self._f, self._log, self._flipped = f, log, storage.flipped
        self._first, second = (f.size(storage.padded(side)) for side in storage.stored_shape)
        self._pitch, self._header = f.plus(self._first, second), storage.padding
        self.height, self.width = map(f.size, storage.shape)
        self.count = f.word(0, log.pointer)

    def __getitem__(self, change: Index) -> list[Buffer]:
        """Its column and its row."""
        f = self._f
        start = f.plus(f.times(change, self._pitch), self._header)
        halves = (f.at(elements(self._log), at) for at in (start, f.plus(start, self._first)))
        return [Buffer(half.pointer) for half in halves][:: -1 if self._flipped else 1]


def _copy(f: Function, target: Buffer, source: Buffer, size: Index) -> None:
    with f.loop(0, f.vectors(size), surely=True) as j:
        f.store(target, j.index, f.load(source, j.index))


def _dot(f: Function, first: Buffer, second: Buffer, size: Index) -> Value:
    last = f.plus(f.vectors(size), -1)
    inside = f.compare("olt", positions(f, last), f.as_real(size))
    end = f.real("fmul", f.load(first, last), f.load(second, last))
    with f.loop(0, last, carry=[f.select(inside, end, f.module.constant(0.0))]) as j:
        j.values = [f.add_product(j.values[0], f.load(first, j.index), f.load(second, j.index))]
    return across(f, Op.SUM, j.values[0])


def _subtract(f: Function, out: Buffer, multiple: Value, vector: Buffer, size: Index) -> None:
    matters = f.any_lane(f.compare("une", multiple, f.module.constant(0.0)))
    with f.branch(matters), f.loop(0, f.vectors(size), surely=True) as j:
        value = f.add_product(f.load(out, j.index), multiple, f.load(vector, j.index), "fsub")
        f.store(out, j.index, value)


def no_changes(f: Function, storage: Storage, out: Buffer) -> None:
    f.do(f"store i64 0, ptr {out.pointer}")


def one_more_change(
    f: Function, storage: Storage, out: Buffer, earlier: Buffer, column: Buffer, row: Buffer
) -> None:
    before, log = _Log(f, storage, earlier), _Log(f, storage, out)

    def record(change: Index, parts: list[Buffer]) -> None:
        for target, source, size in zip(log[change], parts, (log.height, log.width), strict=True):
            _copy(f, target, source, size)

    moved = f.value(f"icmp ne ptr {out.pointer}, {earlier.pointer}")
    with f.branch(moved), f.loop(0, before.count) as k:
        record(k.index, before[k.index])
    record(f.lesser(before.count, FEW - 1), [column, row])
    # A change by nothing is not kept.
    size = _dot(f, column, column, log.height)
    real = f.value(f"zext i1 {f.any_lane(f.compare('une', size, f.module.constant(0.0)))} to i64")
    f.do(f"store i64 {f.lesser(f.plus(before.count, real), FEW)}, ptr {out.pointer}")


def _listed(f: Function, lines: dense.Lines, index: Buffer, line: Index) -> Value:
    """Where a line's number of non-zero registers is kept, followed by their places."""
    return f.offset(index.pointer, f.times(line, f.plus(lines.registers, 1)), "i32")


def index_lines(f: Function, storage: Storage, out: Buffer, matrix: Buffer) -> None:
    lines = dense.Lines(f, storage, matrix)

    def record(listed: Value, at: Index, number: Index) -> None:
        narrow = f.value(f"trunc i64 {number} to i32")
        f.do(f"store i32 {narrow}, ptr {f.offset(listed, at, 'i32')}")

    with f.loop(0, lines.count, surely=True) as i:
        line, listed = lines[i.index], _listed(f, lines, out, i.index)
        with f.loop(0, lines.registers, carry=["0"], types=["i64"], surely=True) as j:
            used = f.any_lane(f.compare("une", f.load(line, j.index), f.module.constant(0.0)))
            record(listed, f.plus(j.values[0], 1), j.index)
            j.values = [str(f.plus(j.values[0], f.value(f"zext i1 {used} to i64")))]
        record(listed, 0, j.values[0])


def _add_full_lines(
    f: Function, storage: Storage, out: Buffer, matrix: Buffer, vector: Buffer, *numbers: Index
) -> None:
    lines = dense.Lines(f, storage, matrix)
    terms = [(lines[number], f.load(elements(vector), number)) for number in numbers]
    with f.loop(0, lines.registers, surely=True) as j:
        total = f.load(out, j.index)
        for line, factor in terms:
            total = f.add_product(total, f.load(line, j.index), factor)
        f.store(out, j.index, total)


def _add_up_listed(
    f: Function, storage: Storage, out: Buffer, matrix: Buffer, index: Buffer, vector: Buffer
) -> None:
    """A product that reads neither the lines for the vector's zeros nor a sparse line's own.

    Fuller lines wait until several can be added in one pass.
    """
    lines, places = dense.Lines(f, storage, matrix), 1 + _LINES_AT_ONCE
    with f.loop(0, lines.registers, surely=True) as j:
        f.store(out, j.index, f.module.constant(0.0))
    with dense.places_in_use(f, vector, lines.count, carry=["0"] * places) as i:
        listed = _listed(f, lines, index, i.index)
        count = f.lookup(listed, 0)
        full = f.before(lines.registers, f.times(count, _SPARSE_PENALTY))
        line, factor = lines[i.index], f.load(elements(vector), i.index)
        with f.loop(0, f.either(full, 0, count)) as k:
            at = f.lookup(listed, f.plus(k.index, 1))
            f.store(out, at, f.add_product(f.load(out, at), f.load(line, at), factor))
        waiting, *queue = i.values
        waiting = f.either(full, f.plus(waiting, 1), waiting)
        queue = [f.either(full, *pair) for pair in zip([i.index, *queue], queue, strict=False)]
        with f.branch(ready := f.before(_LINES_AT_ONCE - 1, waiting)):
            f.call(_add_full_lines, (storage,), out, matrix, vector, *queue)
        i.values = [f.either(ready, 0, waiting), *queue]
    for place, number in enumerate(i.values[1:-1]):
        with f.branch(f.before(place, i.values[0])):
            f.call(_add_full_lines, (storage,), out, matrix, vector, number)


def changed_row(
    f: Function, storage: Storage, out: Buffer, changes: Buffer, *operands: Buffer
) -> None:
    own, _, turned, _, index = operands
    by_rows, matrix = (storage.dense(False), turned) if storage.flipped else (storage, own)
    f.call(dense.row, (by_rows,), out, matrix, index)
    log = _Log(f, storage, changes)
    with f.module.narrowed():
        (place,) = f.as_indices(f.load(index), f.plus(log.height, -1))
    with f.loop(0, log.count) as k:
        column, row = log[k.index]
        _subtract(f, out, f.load(elements(column), place), row, log.width)


def changed_product(
    f: Function, storage: Storage, out: Buffer, changes: Buffer, *operands: Buffer
) -> None:
    own, turned, vector = operands[:2], operands[2:4], operands[4]
    log = _Log(f, storage, changes)
    lines, used = dense.Lines(f, storage, own[0]), dense.count_in_use(f, vector, log.width)
    listed = f.times(used, f.plus(f.times(f.vectors(log.height), 2), _LINE_PENALTY))
    whole = f.value(
        f"and i1 {lines.are_near}, {f.before(f.times(lines.count, lines.registers), listed)}"
    )
    with f.branch(whole):
        f.call(dense.products, ((storage,),), own[0], out, vector)
    with f.branch(f.value(f"xor i1 {whole}, true")):
        by_columns = own if storage.flipped else turned
        f.call(_add_up_listed, (storage.dense(True),), out, *by_columns, vector)
    with f.loop(0, log.count) as k:
        column, row = log[k.index]
        _subtract(f, out, _dot(f, row, vector, log.width), column, log.height)
