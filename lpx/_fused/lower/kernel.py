"""Turn a graph into an LLVM module: the part that both layouts share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, ClassVar

from lpx._core.sizes import Length
from lpx._fused.lower import elementwise, sparse
from lpx._fused.lower.entries import ENTRYWISE
from lpx._fused.lower.ir import Buffer, Function, Index, Module, Value
from lpx._fused.lower.memory import Memory
from lpx._fused.lower.schedule import Pass, Products, Step, While, schedule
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


class Lowering(ABC):
    """Writes a graph's steps into a function. Where their values lie is a subclass's business."""

    # For each operation on a dense matrix.
    routines: ClassVar[Routines]
    _f: Function

    def __init__(self, graph: Graph, module: Module) -> None:
        self._graph, self._module, self._order = graph, module, schedule(graph)
        self._memory = Memory(graph, self._order, self._bytes)

    @abstractmethod
    def _bytes(self, node: Node) -> Length:
        """Nodes with equal ones may take turns in a slot."""

    @abstractmethod
    def _buffer(self, node: Node) -> Buffer: ...

    @property
    @abstractmethod
    def _coordinates(self) -> Buffer: ...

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
    def _index(self, node: Node, out: Buffer, values: Node, indices: Node) -> None:
        """A `take`, or one part of a `place`."""

    def _call_sparse(
        self, routine: Callable[..., None], fixed: tuple[Any, ...], *args: Any
    ) -> None:
        self._f.call(routine, fixed, *args)

    def _run(self, steps: list[Step]) -> None:
        for step in steps:
            if isinstance(step, While):
                self._while(step)
            elif isinstance(step, Products):
                vectors = dict.fromkeys(node.args[1] for node in step.nodes)
                buffers = map(self._buffer, (*step.nodes, *vectors))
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
        f.do(f"br i1 {self._goes_on(loop.running)}, label %{body}, label %{end}")
        f.begin(body)
        self._run(step.body)
        for old, new in zip(loop.carried, loop.updated, strict=True):
            if memory.place(old) != memory.place(new):
                self._hand_on(old, new, loop.masked)
        f.do(f"br label %{head}")
        f.begin(end)

    def _goes_on(self, running: Node) -> Value:
        return self._any(self._buffer(running))

    def _hand_on(self, old: Node, new: Node, is_masked: bool) -> None:
        """To a loop's next step."""
        self._copy(self._buffer(old), 0, self._buffer(new), 0, old.size)

    def _put(self, node: Node) -> None:
        f, (out, source, place, value) = self._f, map(self._buffer, (node, *node.args))
        if self._memory.owner(node) is not self._memory.owner(node.args[0]):
            self._copy(out, 0, source, 0, node.size)
        with self._module.narrowed():
            at = f.load(place)
            with f.branch(f.compare("ord", at, at)):
                f.store(out, f.as_indices(at, f.size(node.size - 1))[0], f.load(value))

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
                for part in zip(node.args[::2], node.args[1::2], strict=True):
                    self._index(node, out, *part)
            case Op.PUT:
                self._put(node)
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
        if node.detail.sparse:
            self._call_sparse(_SPARSE[node.op], fixed, *args)
        else:
            self._f.call(self.routines[node.op], fixed, *args)
