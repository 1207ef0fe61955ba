"""A kernel for a GPU, in which each thread is one lane, and strides over the members.

Its workspace is one buffer: a copy of the parameter, then the values that all members share, and
then a part for each warp. There the threads' entries alternate, so that their accesses coalesce.

It is launched twice. First one thread copies the parameter and works out the shared values.
"""

from collections import Counter
from typing import NamedTuple

from lpx._core.sizes import Length
from lpx._fused.lower import members
from lpx._fused.lower.ir import Buffer, Function, Index, Module, Value
from lpx._fused.lower.lanes.kernel import LaneSteps
from lpx._fused.lower.launch import (
    COUNT,
    ENTRY,
    GUARDED,
    IS_FIRST,
    LAUNCH,
    MOST_AXES,
    PARAMETER_WORDS,
    WARP,
    WARPS_START,
    WORKSPACE,
)
from lpx._fused.trace.graph import Graph, Node

_SPECIAL = ("ctaid", "ntid", "tid", "nctaid")


class _Slot(NamedTuple):
    floats: Length
    is_shared: bool


class PerThread(LaneSteps):
    def __init__(self, graph: Graph, module: Module) -> None:
        super().__init__(graph, module)
        # In floats, for all threads and for each one.
        self.floats: Counter[bool] = Counter()
        self._starts: dict[_Slot, Length] = {}
        for slot, count in self._memory.slots.items():
            self._starts[slot] = self.floats[slot.is_shared]
            self.floats[slot.is_shared] += count * slot.floats
        self._define()

    def _define(self) -> None:
        module, words = self._module, f"[{PARAMETER_WORDS} x i64]"
        self._f = f = Function(module, [f"ptr byval({words}) align 8"])
        (parameter,), itemsize = f.parameters, module.dtype.itemsize
        self._locations = Buffer(f.local(f"[{MOST_AXES} x i64]"))
        address = f.value(f"inttoptr i64 {f.word(WORKSPACE, parameter)} to ptr addrspace(1)")
        base = f.value(f"addrspacecast ptr addrspace(1) {address} to ptr")
        f.launch, shared = (f.offset(base, at, "i64") for at in (LAUNCH, PARAMETER_WORDS))
        block, width, thread, blocks = map(self._special, _SPECIAL)
        number, is_first = f.plus(f.times(block, width), thread), f.word(IS_FIRST, parameter)
        with f.branch(f.before(0, is_first)), f.loop(0, PARAMETER_WORDS) as at:
            f.set_word(at.index, base, f.word(at.index, parameter))

        lane = f.value(f"and i64 {number}, {WARP - 1}")
        floats = f.plus(f.times(f.minus(number, lane), f.size(self.floats[False])), lane)
        own = f.offset(base, f.plus(f.word(WARPS_START, parameter), f.times(floats, itemsize)))
        # Worked out at each use, these would double the time that the driver takes to assemble.
        self._origins: dict[_Slot, Value] = {}
        for slot, start in self._starts.items():
            origin, step = (shared, 1) if slot.is_shared else (own, WARP)
            self._origins[slot] = f.offset(origin, f.size(start * step * itemsize))
            f.known_sizes[slot.floats] = f.size(slot.floats)
        with f.branch(f.before(0, is_first)):
            self._run(self._order.once)
        count = f.either(f.before(0, is_first), 0, f.word(COUNT, parameter))
        with f.loop(number, count, f.times(blocks, width)) as member:
            selected = f.value(f"call i1 @selects(ptr {f.launch}, i64 {member.index})")
            takes_all = f.before(f.word(GUARDED, parameter), 1)
            with f.branch(f.value(f"or i1 {selected}, {takes_all}")):
                f.call(members.locate, (1,), self._locations, member.index, count)
                self._run(self._order.per_group)
        f.finish(f"ptx_kernel void @{ENTRY}")

    def _special(self, register: str) -> Index:
        f, function = self._f, f"i32 @llvm.nvvm.read.ptx.sreg.{register}.x()"
        self._module.add(f"declare {function}")
        return f.value(f"zext i32 {f.value(f'call {function}')} to i64")

    def _bytes(self, node: Node) -> Length:
        """A flag takes the room of a float, so that a slot never changes hands between threads."""
        return _Slot(node.size, node.region is self._graph.shared)

    @property
    def _coordinates(self) -> Buffer:
        return self._locations

    def _buffer(self, node: Node) -> Buffer:
        f, place, itemsize = self._f, self._memory.place(node), self._module.dtype.itemsize
        slot: _Slot = place.bytes
        step = 1 if slot.is_shared else WARP
        offset = f.times(f.size(slot.floats), place.number * step * itemsize) if place.number else 0
        pointer = f.offset(self._origins[slot], offset)
        if node.is_mask:
            return Buffer(pointer, "mask", step * itemsize)
        return Buffer(pointer, "shared" if slot.is_shared else "lanes", step)
