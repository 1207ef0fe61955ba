"""Routines that move values: within the workspace, and between it and the caller's arrays.

A launch is described by 64-bit words. They start with `HEADER` words and the batch's shape.
Each array then has its address, its two own strides and its batch strides, in bytes.
"""

from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.trace.storage import Storage

# The address of the chosen members' numbers (or zero, for all), and a flag that ends all loops.
MEMBERS, CANCELLED, HEADER = range(3)
ARRAY_HEADER = 3


def word(f: Function, words: Buffer, at: Index) -> Value:
    return f.value(f"load i64, ptr {f.offset(words.pointer, at, 'i64')}")


def locate_members(
    f: Function, rank: int, launch: Buffer, coordinates: Buffer, first: Index, stop: Index
) -> None:
    """Write each lane's position on each batch axis. Spare lanes repeat the last member."""
    members = word(f, launch, MEMBERS)
    listed = f.value(f"icmp ne i64 {members}, 0")
    numbers = f.value(f"inttoptr i64 {members} to ptr")
    with f.loop(0, f.module.lanes) as lane:
        place = f.lesser(f.plus(first, lane.index), f.plus(stop, -1))
        entry = f.offset(numbers, place, "i64")
        source = f.value(f"select i1 {listed}, ptr {entry}, ptr {launch.pointer}")
        rest = f.value(f"select i1 {listed}, i64 {word(f, Buffer(source), 0)}, i64 {place}")
        for axis in reversed(range(rank)):
            position = rest
            if axis:
                length = word(f, launch, HEADER + axis)
                position = f.value(f"urem i64 {rest}, {length}")
                rest = f.value(f"udiv i64 {rest}, {length}")
            target = f.offset(coordinates.pointer, f.plus(lane.index, axis * f.module.lanes), "i64")
            f.do(f"store i64 {position}, ptr {target}")


def _lane_pointers(
    f: Function, rank: int, array: Buffer, coordinates: Buffer, lanes: int
) -> list[Value]:
    base = f.value(f"inttoptr i64 {word(f, array, 0)} to ptr")
    pointers = [base] * lanes
    for axis in range(rank):
        stride = word(f, array, ARRAY_HEADER + axis)
        for lane in range(lanes):
            position = word(f, coordinates, axis * lanes + lane)
            pointers[lane] = f.offset(pointers[lane], f.times(position, stride))
    return pointers


def _gather(f: Function, pointers: list[Value], offset: Index) -> Value:
    module, lanes = f.module, "poison"
    for lane, pointer in enumerate(pointers):
        item = f.value(f"load {module.scalar}, ptr {f.offset(pointer, offset)}")
        lanes = f.value(f"insertelement {module.real} {lanes}, {module.scalar} {item}, i32 {lane}")
    return lanes


def _sources(
    f: Function, rank: int, out: Buffer, array: Buffer, coordinates: Buffer
) -> list[Value]:
    shared = out.kind == "shared"
    return _lane_pointers(
        f, 0 if shared else rank, array, coordinates, 1 if shared else f.module.lanes
    )


def read_dense(
    f: Function,
    rank: int,
    out: Buffer,
    array: Buffer,
    coordinates: Buffer,
    rows: Index,
    columns: Index,
) -> None:
    pointers = _sources(f, rank, out, array, coordinates)
    down, across = word(f, array, 1), word(f, array, 2)
    with f.loop(0, rows) as i, f.loop(0, columns) as j:
        offset = f.plus(f.times(i.index, down), f.times(j.index, across))
        f.store(out, f.plus(f.times(i.index, columns), j.index), _gather(f, pointers, offset))


def read_pattern(
    f: Function, rank: int, storage: Storage, out: Buffer, array: Buffer, coordinates: Buffer
) -> None:
    assert storage.pattern
    pointers = _sources(f, rank, out, array, coordinates)
    down, across = word(f, array, 1), word(f, array, 2)
    with f.loop(0, storage.count) as e:
        i, j = (f.lookup(f.module.table(t), e.index) for t in storage.pattern.positions(False))
        f.store(out, e.index, _gather(f, pointers, f.plus(f.times(i, down), f.times(j, across))))


def write(
    f: Function, rank: int, vector: Buffer, array: Buffer, coordinates: Buffer, size: Index
) -> None:
    module = f.module
    pointers = _lane_pointers(f, rank, array, coordinates, module.lanes)
    with f.loop(0, size) as j:
        lanes = f.load(vector, j.index)
        for lane, pointer in enumerate(pointers):
            item = f.value(f"extractelement {module.real} {lanes}, i32 {lane}")
            f.do(f"store {module.scalar} {item}, ptr {f.offset(pointer, j.index, module.scalar)}")


def copy(f: Function, out: Buffer, source: Buffer, size: Index) -> None:
    with f.loop(0, size) as j:
        f.store(out, j.index, f.load(source, j.index))


def _entries(f: Function, source: Buffer, index: Value, last: Index, stride: int) -> list[Value]:
    """Each lane's pointer to its own `source[stride * index]`, with the index kept in range."""
    module, zero = f.module, f.module.constant(0.0)
    limit = f.splat(f.value(f"sitofp i64 {last} to {module.scalar}"), module.scalar)
    index = f.select(f.compare("ogt", index, zero), index, zero)
    index = f.select(f.compare("olt", index, limit), index, limit)
    whole = f.value(f"fptosi {module.real} {index} to {module.vector('i32')}")
    pointers = []
    for lane in range(module.lanes):
        narrow = f.value(f"extractelement {module.vector('i32')} {whole}, i32 {lane}")
        element = f.at(source, f.times(f.value(f"zext i32 {narrow} to i64"), stride)).pointer
        pointers.append(f.offset(element, lane if source.kind == "lanes" else 0, module.scalar))
    return pointers


def take(
    f: Function, out: Buffer, source: Buffer, indices: Buffer, size: Index, last: Index
) -> None:
    with f.loop(0, size) as j:
        pointers = _entries(f, source, f.load(indices, j.index), last, 1)
        f.store(out, j.index, _gather(f, pointers, 0))


def row(f: Function, storage: Storage, out: Buffer, matrix: Buffer, index: Buffer) -> None:
    (height, width), (down, across) = storage.shape, storage.strides
    pointers = _entries(f, matrix, f.load(index), height - 1, down)
    with f.loop(0, width) as j:
        offset = f.times(j.index, across * f.module.element_bytes(matrix))
        f.store(out, j.index, _gather(f, pointers, offset))
