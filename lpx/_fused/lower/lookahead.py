"""Fetch the next group's part of the caller's arrays while this one is solved.

Memory is otherwise idle for most of a solve, and then waited for. The queue holds its place, and
then a start and an end for each array.
"""

from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.lower.launch import ARRAY_HEADER, RANK
from lpx._fused.lower.members import CallersArray

_LINE = 64


def queue_bytes(arrays: int) -> int:
    return 8 + 16 * (arrays + 1)


def lines_at_a_time(f: Function, total_bytes: Index) -> Index:
    """Some are fetched before each matrix routine. Too many at once would be waited for."""
    return f.lesser(f.plus(f.quotient(total_bytes, _LINE * 64), 4), 12)


def _store(f: Function, queue: Buffer, at: Index, word: Index) -> None:
    f.do(f"store i64 {word}, ptr {f.offset(queue.pointer, at, 'i64')}")


def enqueue(
    f: Function,
    group: int,
    queue: Buffer,
    coordinates: Buffer,
    slot: Index,
    place: Index,
    most: Index,
) -> None:
    """Places are filled from the last to the first. A member takes at `most` so many bytes."""
    array = CallersArray(f, slot, coordinates, group)
    step = f.word(f.plus(f.word(RANK), ARRAY_HEADER - 1), array.words)
    span = f.value(f"select i1 {array.exists}, i64 {f.times(f.lesser(step, most), group)}, i64 0")
    start = f.plus(f.value(f"ptrtoint ptr {array.pointers[0]} to i64"), span)
    at = f.plus(f.times(place, 2), 1)
    _store(f, queue, at, start)
    _store(f, queue, f.plus(at, 1), f.plus(start, span))
    _store(f, queue, 0, place)


def fetch(f: Function, queue: Buffer, lines: Index) -> None:
    """Place zero is always empty."""
    f.module.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
    place = f.word(0, queue.pointer)
    with f.branch(f.before(0, place)):
        at = f.plus(f.times(place, 2), 1)
        start, end = (f.word(f.plus(at, k), queue.pointer) for k in (0, 1))
        stop = f.lesser(f.plus(start, f.times(lines, _LINE)), end)
        with f.loop(start, stop, _LINE) as address:
            pointer: Value = f.value(f"inttoptr i64 {address.index} to ptr")
            f.do(f"call void @llvm.prefetch.p0(ptr {pointer}, i32 0, i32 2, i32 1)")
        _store(f, queue, at, stop)
        _store(
            f,
            queue,
            0,
            f.value(f"select i1 {f.before(stop, end)}, i64 {place}, i64 {f.plus(place, -1)}"),
        )
