"""A kernel for a processor: each thread has a workspace, and solves a range of the members."""

from abc import abstractmethod
from typing import Any

from lpx._core.sizes import Length, Size
from lpx._fused.lower import members
from lpx._fused.lower.ir import Buffer, Function, Index, Module, Value
from lpx._fused.lower.kernel import Lowering
from lpx._fused.lower.launch import CANCELLED, MEMBERS
from lpx._fused.lower.processor import prefetch
from lpx._fused.lower.processor.workspace import COORDINATES, PREPARED, Workspace
from lpx._fused.lower.schedule import Pass, Step
from lpx._fused.trace.graph import Graph, Node
from lpx._fused.trace.operations import Op


def _streams(steps: list[Step]) -> dict[int, Length]:
    """The slots of the vectors that each group reads or writes, with their lengths."""
    nodes = [step.node for step in reversed(steps) if not isinstance(step, Pass)]
    lengths = {node.detail: node.args[0].size for node in nodes if node.op == Op.OUTPUT}
    lengths |= {node.detail[0]: node.size for node in nodes if node.op == Op.INPUT}
    return {slot: length for slot, length in lengths.items() if length != 1}


class OnProcessor(Lowering):
    """Defines `kernel(launch, workspace, start, stop)`, which solves those members of a batch,
    and `workspace(launch)`, which gives the bytes that it needs.
    """

    def __init__(self, graph: Graph, module: Module, group: int) -> None:
        """`group` members are solved at a time."""
        super().__init__(graph, module)
        self._streams = _streams(self._order.per_group)
        self._lines_at_a_time: Index = 0
        queue_bytes = prefetch.queue_bytes(len(self._streams))
        self._workspace = Workspace(self._memory.slots, group, queue_bytes)

        f = Function(module, ["ptr"])
        f.finish("i64 @workspace", f"i64 {self._workspace.total_bytes(f)}")

        self._f = f = Function(module, ["ptr", "ptr", "i64", "i64"])
        _, self._base, start, stop = f.parameters
        prepared = f.offset(self._base, PREPARED)
        with f.branch(is_new := f.value(f"icmp eq i64 {f.word(0, prepared)}, 0")):
            f.do(f"store i64 1, ptr {prepared}")
            self._workspace.fill_table(f, self._base)
            self._run(self._order.once)
        pilot = self._pilot_size(is_new)
        with f.loop(f.minus(start, pilot), stop, group) as trip:
            first, self._position = self._member(trip.index, start)
            end = f.plus(first, 1) if graph.has_pilot else stop
            f.call(members.locate, (group,), self._coordinates, first, end)
            self._prefetch(group)
            self._run(self._order.per_group)
        f.finish("void @kernel")

    def _pilot_size(self, is_new: Value) -> Index:
        f = self._f
        if not self._graph.has_pilot:
            return 0
        takes_all = f.value(f"icmp eq i64 {f.word(MEMBERS)}, 0")
        return f.either(f.value(f"and i1 {is_new}, {takes_all}"), f.size(Size.named("pilot")), 0)

    def _member(self, trip: Index, start: Index) -> tuple[Index, Index]:
        """Its number and its position. Trips before `start` are the pilot's, evenly spaced."""
        if not self._graph.has_pilot:
            return trip, trip
        f, spacing = self._f, self._f.size(Size.named("pilot's spacing"))
        in_pilot, position = f.before(trip, start), f.minus(trip, start)
        sampled = f.plus(f.times(f.minus(-1, position), spacing), f.quotient(spacing, 2))
        return f.either(in_pilot, sampled, trip), f.either(in_pilot, position, trip)

    def _call(self, node: Node) -> None:
        if node.op != Op.OUTPUT or not self._graph.has_pilot:
            return super()._call(node)
        # The pilot's members are solved again in their own blocks.
        with self._f.branch(self._f.before(-1, self._position)):
            return super()._call(node)

    @abstractmethod
    def _held(self, node: Node, pointer: Value = "") -> Buffer: ...

    def _buffer(self, node: Node) -> Buffer:
        pointer = self._workspace.pointer(self._f, self._base, self._memory.place(node))
        return self._held(self._memory.owner(node), pointer)

    @property
    def _coordinates(self) -> Buffer:
        return Buffer(self._f.offset(self._base, COORDINATES))

    @property
    def _queue(self) -> Buffer:
        return Buffer(self._f.offset(self._base, self._workspace.queue))

    def _prefetch(self, group: int) -> None:
        f, itemsize = self._f, self._module.dtype.itemsize
        for place, (slot, size) in enumerate(self._streams.items(), 1):
            operands = self._queue, self._coordinates, slot, place, f.size(size * itemsize)
            f.call(prefetch.enqueue, (group,), *operands)
        if self._streams:
            total = f.size(sum(self._streams.values()) * itemsize * group)
            self._lines_at_a_time = prefetch.lines_at_a_time(f, total)

    def _goes_on(self, running: Node) -> Value:
        f = self._f
        flag = f.value(f"load volatile i64, ptr {f.offset(f.launch, CANCELLED, 'i64')}")
        wanted = f.value(f"icmp eq i64 {flag}, 0")
        return f.value(f"and i1 {wanted}, {super()._goes_on(running)}")

    def _hand_on(self, old: Node, new: Node, is_masked: bool) -> None:
        first, second = map(self._memory.place, (old, new))
        if first.bytes == second.bytes and isinstance(old.size, Size) and not is_masked:
            self._workspace.swap(self._f, self._base, first, second)
        else:
            super()._hand_on(old, new, is_masked)

    def _routine(self, node: Node, fixed: tuple[Any, ...], *args: Buffer) -> None:
        if self._lines_at_a_time != 0:
            self._f.call(prefetch.fetch, (), self._queue, self._lines_at_a_time)
        super()._routine(node, fixed, *args)
