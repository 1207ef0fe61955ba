"""Where a workspace's slots lie. It starts as zeros, and serves one thread for one launch.

A flag and the members' coordinates come first, then the slots of fixed size, a table of pointers to
the others, and those. Two of the others swap contents by swapping pointers. A sparse LU's block
comes last, and may start as anything.
"""

from collections.abc import Iterator, Mapping

from lpx._core.sizes import Length, Size
from lpx._fused.lower.ir import Function, Index, Value
from lpx._fused.lower.launch import MOST_AXES
from lpx._fused.lower.memory import Place

ALIGNMENT = 64
PREPARED, COORDINATES = 0, ALIGNMENT


def _is_block(size: Size) -> bool:
    return any("pool" in names for names, _ in size.terms)


class Workspace:
    def __init__(self, slots: Mapping[Length, int], group: int, queue_bytes: int) -> None:
        varying = sorted((size for size in slots if isinstance(size, Size)), key=_is_block)
        self._varying = {size: slots[size] for size in varying}
        self._starts: dict[Length, int] = {}
        self.queue = COORDINATES + 8 * MOST_AXES * group
        self.fixed_bytes = self.queue + queue_bytes + -queue_bytes % ALIGNMENT
        # A slot's size is a multiple of the alignment that it needs, so the strictest go first.
        for size in sorted(slots.keys() - self._varying, key=lambda size: (-(size & -size), size)):
            self._starts[size] = self.fixed_bytes
            self.fixed_bytes += size * slots[size]
        for size, count in self._varying.items():
            self._starts[size] = self.fixed_bytes + -self.fixed_bytes % 8
            self.fixed_bytes = self._starts[size] + 8 * count
        self.fixed_bytes += -self.fixed_bytes % ALIGNMENT

    def _spans(self, f: Function) -> Iterator[tuple[Size, Index]]:
        """Each slot has a spare vector at its end, for copies that overrun."""
        for size in self._varying:
            lines = f.quotient(f.size(size + 2 * ALIGNMENT - 1), ALIGNMENT)
            yield size, f.times(lines, ALIGNMENT)

    def total_bytes(self, f: Function) -> Index:
        total: Index = self.fixed_bytes
        for size, span in self._spans(f):
            total = f.plus(total, f.times(span, self._varying[size]))
        return total

    def fill_table(self, f: Function, base: Value) -> None:
        following = f.offset(base, self.fixed_bytes)
        for size, span in self._spans(f):
            table = f.offset(base, self._starts[size])
            with f.loop(0, self._varying[size], carry=[following], types=["ptr"]) as slot:
                f.do(f"store ptr {slot.values[0]}, ptr {f.offset(table, slot.index, 'ptr')}")
                slot.values = [f.offset(slot.values[0], span)]
            (following,) = slot.values

    def _entry(self, f: Function, base: Value, place: Place) -> Value:
        return f.offset(base, self._starts[place.bytes] + 8 * place.number)

    def pointer(self, f: Function, base: Value, place: Place) -> Value:
        if isinstance(place.bytes, Size):
            return f.value(f"load ptr, ptr {self._entry(f, base, place)}")
        return f.offset(base, self._starts[place.bytes] + place.bytes * place.number)

    def swap(self, f: Function, base: Value, first: Place, second: Place) -> None:
        pointers = [self.pointer(f, base, place) for place in (first, second)]
        for place, pointer in zip((second, first), pointers, strict=True):
            f.do(f"store ptr {pointer}, ptr {self._entry(f, base, place)}")
