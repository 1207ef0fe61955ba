"""Routines that move values: within the workspace, and between it and the caller's arrays.

A launch is described by 64-bit words. They start with `HEADER` words and the batch's shape.
Each array then has its address, its two own strides and its batch strides, in bytes.
"""

from typing import Any

import numpy as np

from lpx._fused.ir import Buffer, Function, Index, Value
from lpx._fused.layout import Layout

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
    f: Function, rank: int, layout: Layout, out: Buffer, array: Buffer, coordinates: Buffer
) -> None:
    assert layout.pattern
    pointers = _sources(f, rank, out, array, coordinates)
    down, across = word(f, array, 1), word(f, array, 2)
    with f.loop(0, layout.count) as e:
        i, j = (f.lookup(f.module.table(t), e.index) for t in layout.pattern.positions(False))
        f.store(out, e.index, _gather(f, pointers, f.plus(f.times(i, down), f.times(j, across))))


def write(
    f: Function,
    rank: int,
    dtype: np.dtype[Any],
    vector: Buffer,
    array: Buffer,
    coordinates: Buffer,
    size: Index,
) -> None:
    module = f.module
    pointers = _lane_pointers(f, rank, array, coordinates, module.lanes)
    element = module.scalar if dtype.kind == "f" else f"i{8 * dtype.itemsize}"
    with f.loop(0, size) as j:
        lanes = f.load(vector, j.index)
        if dtype.kind != "f":
            lanes = f.value(f"fptosi {module.real} {lanes} to {module.vector(element)}")
        for lane, pointer in enumerate(pointers):
            item = f.value(f"extractelement {module.vector(element)} {lanes}, i32 {lane}")
            f.do(f"store {element} {item}, ptr {f.offset(pointer, j.index, element)}")


def copy(f: Function, out: Buffer, source: Buffer, size: Index) -> None:
    with f.loop(0, size) as j:
        f.store(out, j.index, f.load(source, j.index))


def take(
    f: Function, out: Buffer, source: Buffer, indices: Buffer, size: Index, last: Index
) -> None:
    module, zero = f.module, f.module.constant(0.0)
    limit = f.splat(f.value(f"sitofp i64 {last} to {module.scalar}"), module.scalar)
    with f.loop(0, size) as j:
        index = f.load(indices, j.index)
        index = f.select(f.compare("ogt", index, zero), index, zero)
        index = f.select(f.compare("olt", index, limit), index, limit)
        whole = f.value(f"fptosi {module.real} {index} to {module.vector('i32')}")
        pointers = []
        for lane in range(module.lanes):
            narrow = f.value(f"extractelement {module.vector('i32')} {whole}, i32 {lane}")
            element = f.at(source, f.value(f"zext i32 {narrow} to i64")).pointer
            pointers.append(f.offset(element, lane if source.kind == "lanes" else 0, module.scalar))
        f.store(out, j.index, _gather(f, pointers, 0))
