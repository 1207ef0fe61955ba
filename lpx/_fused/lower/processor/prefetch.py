"""Fetch the next group's part of the caller's arrays while this one is solved.

Memory is otherwise idle for most of a solve, and then waited for, which costs the smallest LPs a
sixth of their time. The queue holds its place, and then a start and an end for each array.
"""

from lpx._fused.lower.ir import Buffer, Function, Index
from lpx._fused.lower.launch import ARRAY_HEADER, RANK
from lpx._fused.lower.members import CallersArray

_LINE = 64


def queue_bytes(arrays: int) -> int:
    return 8 + 16 * (arrays + 1)


def lines_at_a_time(f: Function, total_bytes: Index) -> Index:
    """Some are fetched before each matrix routine. Too many at once would be waited for."""
    return f.lesser(f.plus(f.quotient(total_bytes, _LINE * 64), 4), 12)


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
    span = f.either(array.exists, f.times(f.lesser(step, most), group), 0)
    start = f.plus(f.address(array.pointers[0]), span)
    at = f.plus(f.times(place, 2), 1)
    f.set_word(at, queue.pointer, start)
    f.set_word(f.plus(at, 1), queue.pointer, f.plus(start, span))
    f.set_word(0, queue.pointer, place)


def fetch(f: Function, queue: Buffer, lines: Index) -> None:
    """Place zero is always empty."""
    f.module.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
    place = f.word(0, queue.pointer)
    with f.branch(f.before(0, place)):
        at = f.plus(f.times(place, 2), 1)
        start, end = (f.word(f.plus(at, k), queue.pointer) for k in (0, 1))
        stop = f.lesser(f.plus(start, f.times(lines, _LINE)), end)
        with f.loop(start, stop, _LINE) as address:
            pointer = f.pointer(address.index)
            f.do(f"call void @llvm.prefetch.p0(ptr {pointer}, i32 0, i32 2, i32 1)")
        f.set_word(at, queue.pointer, stop)
        f.set_word(
            0,
            queue.pointer,
            f.either(f.before(stop, end), place, f.plus(place, -1)),
        )
