"""Vectors that lie along a member's axis: their elements, their ends, and sums across lanes.

Past a vector's end, its last register holds values that mean nothing.
"""

from collections.abc import Iterable, Sequence

from lpx._fused.lower.elementwise import combined
from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.trace.operations import Op


def elements(vector: Buffer) -> Buffer:
    """The same memory, indexed by element. Loading one fills every lane."""
    return Buffer(vector.pointer, "shared")


def positions(f: Function, register: Index) -> Value:
    first = f.as_real(f.times(register, f.module.lanes))
    return f.real("fadd", first, f.module.lane_numbers())


def shuffled(f: Function, first: Value, second: Value, order: Iterable[int]) -> Value:
    real, places = f.module.real, [f"i32 {place}" for place in order]
    selection = f"<{len(places)} x i32> <{', '.join(places)}>"
    return f.value(f"shufflevector {real} {first}, {real} {second}, {selection}")


def across(f: Function, op: Op, value: Value) -> Value:
    """The sum, max or min of the lanes, in every lane."""
    lanes = distance = f.module.lanes
    while distance := distance // 2:
        partners = shuffled(f, value, value, (lane ^ distance for lane in range(lanes)))
        value = combined(f, op, partners, value)
    return value


def store_sums(f: Function, out: Buffer, at: Index, values: Sequence[Value]) -> None:
    """Each value's sum of lanes. Their number is a power of two, and no more than the lanes'."""
    lanes, count = f.module.lanes, len(values)
    for _ in range(lanes.bit_length() - 1):
        pairs = zip(values[::2], values[1::2] or values, strict=True)
        values = [
            f.real("fadd", *(shuffled(f, a, b, range(odd, 2 * lanes, 2)) for odd in (0, 1)))
            for a, b in pairs
        ]
    sums, target = shuffled(f, values[0], values[0], range(count)), f.at(elements(out), at)
    f.do(f"store <{count} x {f.module.scalar}> {sums}, ptr {target.pointer}")


def move(f: Function, target: Value, source: Value, element: Index) -> None:
    """One register's worth, from and to any alignment."""
    real, scalar = f.module.real, f.module.scalar
    value = f.value(f"load {real}, ptr {f.offset(source, element, scalar)}, align 1")
    f.do(f"store {real} {value}, ptr {f.offset(target, element, scalar)}, align 1")
