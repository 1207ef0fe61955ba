"""Turn a graph into an LLVM module: the part that both layouts share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, ClassVar

from lpx._core.sizes import Length, Size
from lpx._fused.lower import elementwise, members, prefetch, sparse
from lpx._fused.lower.entries import ENTRYWISE
from lpx._fused.lower.ir import Buffer, Function, Index, Module, Value
from lpx._fused.lower.launch import CANCELLED
from lpx._fused.lower.memory import Memory
from lpx._fused.lower.schedule import Pass, Products, Step, While, schedule
from lpx._fused.lower.workspace import COORDINATES, PREPARED, Workspace
from lpx._fused.trace.graph import Graph, Node
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage

# Takes a reduction, an item and its position, and gives the item to reduce.
Counted = Callable[[Node, Value, Value], Value]
Routines = dict[Op, Callable[..., None]]
_SPARSE: Routines = {Op.PRODUCT: sparse.products, Op.FACTOR: sparse.factor, Op.SOLVE: sparse.solve}
_SPARSE |= {Op.EXPAND: sparse.expand} | dict.fromkeys(ENTRYWISE, sparse.entrywise)
# A pass of up to so many operations is worth a second copy, for its last trip.
_MOST_PEELED = 30


def _whole(node: Node, item: Value, position: Value) -> Value:
    return item


def _streams(steps: list[Step]) -> dict[int, Length]:
    """The slots of the vectors that each group reads or writes, with their lengths."""
    nodes = [step.node for step in reversed(steps) if not isinstance(step, Pass)]
    lengths = {node.detail: node.args[0].size for node in nodes if node.op == Op.OUTPUT}
    lengths |= {node.detail[0]: node.size for node in nodes if node.op == Op.INPUT}
    return {slot: length for slot, length in lengths.items() if length != 1}


class Lowering(ABC):
    """Defines `kernel(launch, workspace, start, stop)`, which solves those members of a batch,
    and `workspace(launch)`, which gives the bytes that it needs.
    """

    # For each operation on a dense matrix.
    routines: ClassVar[Routines]

    def __init__(self, graph: Graph, module: Module, group: int) -> None:
        """`group` members are solved at a time."""
        self._graph, self._module = graph, module
        order = schedule(graph)
        self._memory = Memory(graph, order, self._bytes)
        self._streams = _streams(order.per_group) if module.lanes > 1 else {}
        self._lines_at_a_time: Index = 0
        self.workspace = Workspace(
            self._memory.slots, group, prefetch.queue_bytes(len(self._streams))
        )

        f = Function(module, ["ptr"])
        f.finish("i64 @workspace", f"i64 {self.workspace.total_bytes(f)}")

        self._f = f = Function(module, ["ptr", "ptr", "i64", "i64"])
        _, self._base, start, stop = f.parameters
        prepared = f.offset(self._base, PREPARED)
        with f.branch(f.value(f"icmp eq i64 {f.word(0, prepared)}, 0")):
            f.do(f"store i64 1, ptr {prepared}")
            self.workspace.fill_table(f, self._base)
            self._run(order.once)
        with f.loop(start, stop, group) as first:
            self._position = first.index
            f.call(members.locate, (group,), self._coordinates, first.index, stop)
            self._prefetch(group)
            self._run(order.per_group)
        f.finish("void @kernel")

    @abstractmethod
    def _held(self, node: Node, pointer: Value = "") -> Buffer: ...

    @abstractmethod
    def _bytes(self, node: Node) -> Length: ...

    @abstractmethod
    def _sweep(self, sweep: Pass) -> None: ...

    @abstractmethod
    def _any(self, flag: Buffer) -> Value: ...

    @abstractmethod
    def _copy(
        self, target: Buffer, at: Length, source: Buffer, start: Length, size: Length
    ) -> None:
        """It may write past the end, so a vector is filled in order."""

    @abstractmethod
    def _read(self, out: Buffer, slot: int, storage: Storage | Length) -> None: ...

    @abstractmethod
    def _write(self, vector: Buffer, slot: int, size: Length) -> None: ...

    @abstractmethod
    def _index(self, node: Node, out: Buffer, *operands: Buffer) -> None:
        """A `take` or a `place`. The operands are values and indices in turn."""

    def _call_sparse(
        self, routine: Callable[..., None], fixed: tuple[Any, ...], *args: Any
    ) -> None:
        self._f.call(routine, fixed, *args)

    @property
    def _coordinates(self) -> Buffer:
        return Buffer(self._f.offset(self._base, COORDINATES))

    @property
    def _queue(self) -> Buffer:
        return Buffer(self._f.offset(self._base, self.workspace.queue))

    def _prefetch(self, group: int) -> None:
        f, itemsize = self._f, self._module.dtype.itemsize
        for place, (slot, size) in enumerate(self._streams.items(), 1):
            operands = self._queue, self._coordinates, slot, place, f.size(size * itemsize)
            f.call(prefetch.enqueue, (group,), *operands)
        if self._streams:
            total = f.size(sum(self._streams.values()) * itemsize * group)
            self._lines_at_a_time = prefetch.lines_at_a_time(f, total)

    def _buffer(self, node: Node) -> Buffer:
        owner = self._memory.owner(node)
        place = self._memory.places[owner]
        return self._held(owner, self.workspace.pointer(self._f, self._base, place))

    def _run(self, steps: list[Step]) -> None:
        for step in steps:
            if isinstance(step, While):
                self._while(step)
            elif isinstance(step, Products):
                buffers = [self._buffer(n) for node in step.nodes for n in (node, node.args[1])]
                storages, matrix = tuple(n.detail for n in step.nodes), step.node.args[0]
                self._routine(step.node, (storages,), self._buffer(matrix), *buffers)
            elif not isinstance(step, Pass):
                self._call(step.node)
            elif step.writes:
                self._sweep(step)

    def _pass(
        self,
        sweep: Pass,
        trips: Index,
        positions: tuple[Value, float],
        counted: Counted = _whole,
    ) -> list[Sequence[Value]]:
        """Each reduction's accumulators. `positions` gives the first and the step of `arange`.

        `counted` may change the items of the last trip alone.
        """
        f, (first, advance) = self._f, positions
        scalars = {node: f.load(self._buffer(node)) for node in sweep.reads if node.size == 1}
        buffers = {n: self._buffer(n) for n in (*sweep.reads, *sweep.stored) if n not in scalars}
        starts = [elementwise.start_reduction(f, node) for node in sweep.reductions]
        spans = [slice(*ends) for ends in pairwise(accumulate(map(len, starts), initial=1))]
        carry = [(first, self._module.real), *(pair for start in starts for pair in start)]

        def trip(index: Index, before: list[Value], counted: Counted) -> list[Value]:
            values, position = dict(scalars), before[0]

            def fetch(node: Node) -> Value:
                if node not in values:
                    values[node] = f.load(buffers[node], index)
                return values[node]

            for node in sweep.computed:
                values[node] = elementwise.compute(f, node, list(map(fetch, node.args)), position)
            after = [f.real("fadd", position, self._module.constant(advance))]
            for node, span in zip(sweep.reductions, spans, strict=True):
                item = counted(node, fetch(node.args[0]), position)
                after += elementwise.continue_reduction(f, node, before[span], item, position)
            for node in sweep.stored:
                f.store(buffers[node], index, values[node])
            return after

        peels = counted is not _whole and bool(spans) and len(sweep.computed) <= _MOST_PEELED
        stop = f.plus(trips, -1) if peels else trips
        with f.loop(0, stop, 1, [v for v, _ in carry], [t for _, t in carry], not peels) as i:
            i.values = trip(i.index, i.values, _whole if peels else counted)
        totals = trip(stop, i.values, counted) if peels else i.values
        return [totals[span] for span in spans]

    def _while(self, step: While) -> None:
        f, loop, memory = self._f, step.node.detail, self._memory
        head, body, end = f.label(), f.label(), f.label()
        f.do(f"br label %{head}")
        f.begin(head)
        self._run(step.test)
        flag = f.offset(f.launch, CANCELLED, "i64")
        wanted = f.value(f"icmp eq i64 {f.value(f'load volatile i64, ptr {flag}')}, 0")
        go_on = f.value(f"and i1 {wanted}, {self._any(self._buffer(loop.running))}")
        f.do(f"br i1 {go_on}, label %{body}, label %{end}")
        f.begin(body)
        self._run(step.body)
        for old, new in zip(loop.carried, loop.updated, strict=True):
            places = [memory.places[memory.owner(node)] for node in (old, new)]
            if places[0] == places[1]:
                continue
            if (
                places[0].bytes == places[1].bytes
                and isinstance(old.size, Size)
                and not loop.masked
            ):
                self.workspace.swap(f, self._base, *places)
            else:
                self._copy(self._buffer(old), 0, self._buffer(new), 0, old.size)
        f.do(f"br label %{head}")
        f.begin(end)

    def _running_total(self, out: Buffer, vector: Buffer, size: Index) -> None:
        f = self._f
        with f.loop(0, size, carry=[self._module.constant(0.0)], surely=True) as j:
            j.values = [f.real("fadd", j.values[0], f.load(vector, j.index))]
            f.store(out, j.index, j.values[0])

    def _call(self, node: Node) -> None:
        args = [self._buffer(arg) for arg in node.args]
        if node.op == Op.OUTPUT:
            self._write(args[0], node.detail, node.args[0].size)
            return
        out = self._buffer(node)
        match node.op:
            case Op.INPUT:
                slot, storage = node.detail
                if isinstance(storage, Storage) and storage.sparse:
                    self._call_sparse(sparse.read, (storage,), out, slot, self._coordinates)
                else:
                    self._read(out, slot, storage)
            case Op.SLICE:
                self._copy(out, 0, args[0], node.detail, node.size)
            case Op.CONCAT:
                starts = accumulate((arg.size for arg in node.args), initial=0)
                for start, arg, source in zip(starts, node.args, args, strict=False):
                    self._copy(out, start, source, 0, arg.size)
            case Op.PATCH:
                self._copy(out, 0, args[0], 0, node.size)
                count = self._f.size(node.args[1].size)
                self._call_sparse(sparse.patch, (node.detail,), out, *args[1:], count)
            case Op.TAKE | Op.PLACE:
                self._index(node, out, *args)
            case Op.RUNNING_TOTAL:
                self._running_total(out, args[0], self._f.size(node.size))
            case Op.ROWS_AT:
                self._f.call(self.routines[node.op], node.detail, out, *args)
            case op if op in ENTRYWISE:
                self._routine(node, (node.detail, op), out, *args)
            case _:
                self._routine(node, (node.detail,), out, *args)

    def _routine(self, node: Node, fixed: tuple[Any, ...], *args: Buffer) -> None:
        """One of a matrix's."""
        if self._lines_at_a_time != 0:
            self._f.call(prefetch.fetch, (), self._queue, self._lines_at_a_time)
        if node.detail.sparse:
            self._call_sparse(_SPARSE[node.op], fixed, *args)
        else:
            self._f.call(self.routines[node.op], fixed, *args)
