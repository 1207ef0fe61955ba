"""Routines that move values: within the workspace, and between it and the caller's arrays."""

from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.lower.members import CallersArray


def read(
    f: Function, out: Buffer, slot: Index, coordinates: Buffer, rows: Index, columns: Index
) -> None:
    array = CallersArray(f, slot, coordinates, 0 if out.kind == "shared" else f.module.lanes)
    with f.loop(0, rows, surely=True) as i, f.loop(0, columns, surely=True) as j:
        offset = f.plus(f.times(i.index, array.down), f.times(j.index, array.across))
        f.store(out, f.plus(f.times(i.index, columns), j.index), f.gather(array.pointers, offset))


def write(f: Function, vector: Buffer, slot: Index, coordinates: Buffer, size: Index) -> None:
    scalar, array = f.module.scalar, CallersArray(f, slot, coordinates, f.module.lanes)
    with f.branch(array.takes(f, vector)), f.loop(0, size, surely=True) as j:
        lanes = f.load(vector, j.index)
        for lane, pointer in enumerate(array.pointers):
            f.do(f"store {scalar} {f.lane(lanes, lane)}, ptr {f.offset(pointer, j.index, scalar)}")


def copy(f: Function, out: Buffer, source: Buffer, size: Index) -> None:
    with f.loop(0, size) as j:
        f.store(out, j.index, f.load(source, j.index))


def own_entries(
    f: Function, source: Buffer, index: Value, last: Index, stride: Index
) -> list[Value]:
    """Each lane's pointer to its own `source[stride * index]`, with the index kept in range."""
    pointers = []
    for lane, place in enumerate(f.as_indices(index, last)):
        element = f.at(source, f.times(place, stride)).pointer
        pointers.append(f.offset(element, lane if source.kind == "lanes" else 0, f.module.scalar))
    return pointers


def take(
    f: Function, out: Buffer, source: Buffer, indices: Buffer, size: Index, last: Index
) -> None:
    with f.loop(0, size) as j:
        f.store(out, j.index, f.gather(own_entries(f, source, f.load(indices, j.index), last, 1)))


def place(
    f: Function, out: Buffer, source: Buffer, indices: Buffer, size: Index, last: Index
) -> None:
    with f.loop(0, size) as j:
        values = f.load(source, j.index)
        for lane, pointer in enumerate(own_entries(f, out, f.load(indices, j.index), last, 1)):
            f.do(f"store {f.module.scalar} {f.lane(values, lane)}, ptr {pointer}")
