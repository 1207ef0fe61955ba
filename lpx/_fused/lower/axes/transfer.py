"""Routines that move values: within the workspace, and between it and the caller's arrays."""

from collections.abc import Callable

from lpx._fused.lower.axes.vectors import elements, move
from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.lower.members import CallersArray
from lpx._fused.trace.storage import Storage

Visit = Callable[[Index, list[Value]], None]


def _copy_exactly(f: Function, target: Value, source: Value, size: Index, stride: Index) -> None:
    """Touches nothing past either end. The source's stride is in bytes."""
    module = f.module
    adjacent = f.value(f"icmp eq i64 {stride}, {module.dtype.itemsize}")
    whole = f.times(f.quotient(size, module.lanes), module.lanes)
    whole = f.value(f"select i1 {adjacent}, i64 {whole}, i64 0")
    with f.loop(0, whole, module.lanes) as j:
        move(f, target, source, j.index)
    with module.narrowed(), f.loop(whole, size) as j:
        f.store(Buffer(target), j.index, f.gather([source], f.times(j.index, stride)))


def read_vector(f: Function, out: Buffer, slot: Index, coordinates: Buffer, size: Index) -> None:
    array = CallersArray(f, slot, coordinates, 1)
    _copy_exactly(f, out.pointer, array.pointers[0], size, array.across)


def read_matrix(
    f: Function, storage: Storage, out: Buffer, slot: Index, coordinates: Buffer
) -> None:
    array, (lines, length) = (
        CallersArray(f, slot, coordinates, 1),
        map(f.size, storage.stored_shape),
    )
    between, along = (array.across, array.down) if storage.flipped else (array.down, array.across)
    pitch = f.size(storage.pitch)
    with f.loop(0, lines, surely=True) as line:
        target = f.at(elements(out), f.times(line.index, pitch)).pointer
        source = f.offset(array.pointers[0], f.times(line.index, between))
        _copy_exactly(f, target, source, length, along)


def write(f: Function, vector: Buffer, slot: Index, coordinates: Buffer, size: Index) -> None:
    array = CallersArray(f, slot, coordinates, 1)
    with f.branch(array.takes(f, vector)):
        _copy_exactly(f, array.pointers[0], vector.pointer, size, f.module.dtype.itemsize)


def copy(f: Function, out: Buffer, source: Buffer, size: Index) -> None:
    with f.loop(0, size, f.module.lanes, surely=True) as j:
        move(f, out.pointer, source.pointer, j.index)


def _each_index(f: Function, indices: Buffer, size: Index, last: Index, visit: Visit) -> None:
    """`visit` takes a place and the indices from there on: a register's worth, or one."""
    lanes = f.module.lanes
    whole = f.times(f.quotient(size, lanes), lanes) if lanes > 1 else 0
    if whole != 0:
        with f.loop(0, whole, lanes) as j:
            visit(j.index, f.as_indices(f.load(Buffer(f.at(indices, j.index).pointer)), last))
    with f.module.narrowed(), f.loop(whole, size) as j:
        visit(j.index, f.as_indices(f.load(indices, j.index), last))


def take(
    f: Function, out: Buffer, source: Buffer, indices: Buffer, size: Index, last: Index
) -> None:
    def visit(at: Index, found: list[Value]) -> None:
        values = f.gather([f.at(source, index).pointer for index in found])
        f.store(Buffer(f.at(out, at).pointer), 0, values)

    _each_index(f, indices, size, last, visit)


def place(
    f: Function, out: Buffer, source: Buffer, indices: Buffer, size: Index, last: Index
) -> None:
    def visit(at: Index, found: list[Value]) -> None:
        with f.module.narrowed():
            for lane, index in enumerate(found):
                f.store(out, index, f.load(source, f.plus(at, lane)))

    _each_index(f, indices, size, last, visit)


def place_one(
    f: Function, out: Buffer, scalar: Buffer, indices: Buffer, size: Index, last: Index
) -> None:
    def visit(at: Index, found: list[Value]) -> None:
        with f.module.narrowed():
            for index in found:
                f.store(out, index, f.load(scalar))

    _each_index(f, indices, size, last, visit)
