"""Routines that move values: within the workspace, and between it and the caller's arrays."""

from collections.abc import Callable

from lpx._fused.lower.axes.vectors import elements, move
from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.lower.members import CallersArray
from lpx._fused.trace.storage import Storage

# A target and a source.
Ends = tuple[Buffer, Buffer]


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


def _move_by_index(
    f: Function, indices: Buffer, size: Index, last: Index, ends: Callable[[Index, Index], Ends]
) -> None:
    """`ends` takes a place and the index that it holds. Most of a basis's indices are in runs."""
    module, lanes = f.module, f.module.lanes

    def move_one(at: Index, index: Index) -> None:
        target, source = ends(at, index)
        with module.narrowed():
            f.store(target, 0, f.load(source))

    whole = f.quotient(size, lanes) if lanes > 1 else 0
    if whole != 0:
        with f.loop(0, whole) as j:
            first, own = f.times(j.index, lanes), f.load(Buffer(indices.pointer), j.index)
            found = f.as_indices(own, last)
            # Indices out of range are clamped, and so are no run.
            run = f.real("fadd", f.as_real(found[0]), module.lane_numbers())
            overruns = f.before(last, f.plus(found[0], lanes - 1))
            scattered = f.value(f"or i1 {f.any_lane(f.compare('une', own, run))}, {overruns}")
            with f.branch(scattered):
                for lane, index in enumerate(found):
                    move_one(f.plus(first, lane), index)
            with f.branch(f.value(f"xor i1 {scattered}, true")):
                target, source = ends(first, found[0])
                move(f, target.pointer, source.pointer, 0)
    with module.narrowed(), f.loop(f.times(whole, lanes), size) as j:
        move_one(j.index, f.as_indices(f.load(indices, j.index), last)[0])


def take(
    f: Function, out: Buffer, source: Buffer, indices: Buffer, size: Index, last: Index
) -> None:
    _move_by_index(f, indices, size, last, lambda at, index: (f.at(out, at), f.at(source, index)))


def place(
    f: Function, out: Buffer, source: Buffer, indices: Buffer, size: Index, last: Index
) -> None:
    _move_by_index(f, indices, size, last, lambda at, index: (f.at(out, index), f.at(source, at)))
