"""Turn a graph into an LLVM module."""

from itertools import accumulate, pairwise

from lpx._fused.lower import dense, elementwise, sparse, transfer
from lpx._fused.lower.ir import Buffer, Function, Index, Module, Value
from lpx._fused.lower.memory import Memory
from lpx._fused.lower.schedule import Pass, Step, While, schedule
from lpx._fused.trace.graph import Graph, Node


def lower(graph: Graph, module: Module, rank: int) -> int:
    """Define `kernel(launch, workspace, start, stop)`, and return its workspace's size in bytes.

    It solves members `start` to `stop` of a batch with `rank` axes.
    """
    return _Lowering(graph, module, rank).workspace_bytes


class _Lowering:
    def __init__(self, graph: Graph, module: Module, rank: int) -> None:
        self._graph, self._module, self._rank = graph, module, rank
        order = schedule(graph)
        self._memory = Memory(graph, order, self._bytes)
        self.workspace_bytes = self._memory.size + 8 * rank * module.lanes
        self._f = f = Function(module, ["ptr", "ptr", "i64", "i64"])
        launch, self._workspace, start, stop = f.parameters
        self._launch = Buffer(launch)
        self._run(order.once)
        with f.loop(start, stop, module.lanes) as first:
            f.call(
                transfer.locate_members, (rank,), self._launch, self._coordinates, first.index, stop
            )
            self._run(order.per_group)
        f.finish("void @kernel")

    @property
    def _coordinates(self) -> Buffer:
        return Buffer(self._f.offset(self._workspace, self._memory.size))

    def _held(self, node: Node, pointer: Value = "") -> Buffer:
        if node.is_mask:
            return Buffer(pointer, "mask")
        return Buffer(pointer, "shared" if node.region is self._graph.shared else "lanes")

    def _bytes(self, node: Node) -> int:
        # A dense solve writes its padding rows too.
        size = node.detail.padded_rows if node.op == "solve" else node.size
        return size * self._module.element_bytes(self._held(node))

    def _buffer(self, node: Node) -> Buffer:
        owner = self._memory.owner(node)
        return self._held(owner, self._f.offset(self._workspace, self._memory.offsets[owner]))

    def _run(self, steps: list[Step]) -> None:
        for step in steps:
            if isinstance(step, Pass):
                self._sweep(step)
            elif isinstance(step, While):
                self._while(step)
            else:
                self._call(step.node)

    def _sweep(self, sweep: Pass) -> None:
        f = self._f
        if not sweep.writes:
            return
        values = {node: f.load(self._buffer(node)) for node in sweep.reads if node.size == 1}
        starts = [elementwise.start_reduction(f, node) for node in sweep.reductions]
        spans = [slice(*ends) for ends in pairwise(accumulate(map(len, starts), initial=0))]
        carry = [pair for start in starts for pair in start]
        with f.loop(0, sweep.size, 1, [v for v, _ in carry], [t for _, t in carry]) as i:

            def fetch(node: Node) -> Value:
                if node not in values:
                    values[node] = f.load(self._buffer(node), i.index)
                return values[node]

            for node in sweep.computed:
                values[node] = elementwise.compute(f, node, list(map(fetch, node.args)), i.index)
            for node, span in zip(sweep.reductions, spans, strict=True):
                item = fetch(node.args[0])
                i.values[span] = elementwise.continue_reduction(f, node, i.values[span], item)
            for node in sweep.stored:
                f.store(self._buffer(node), i.index, values[node])
        for node, span in zip(sweep.reductions, spans, strict=True):
            f.store(self._buffer(node), 0, elementwise.finish_reduction(f, node, i.values[span]))

    def _while(self, step: While) -> None:
        f, loop = self._f, step.node.detail
        head, body, end = f.label(), f.label(), f.label()
        f.do(f"br label %{head}")
        f.begin(head)
        self._run(step.test)
        flag = f.offset(self._launch.pointer, transfer.CANCELLED, "i64")
        wanted = f.value(f"icmp eq i64 {f.value(f'load volatile i64, ptr {flag}')}, 0")
        go_on = f.value(f"and i1 {wanted}, {f.any_lane(f.load(self._buffer(loop.running)))}")
        f.do(f"br i1 {go_on}, label %{body}, label %{end}")
        f.begin(body)
        self._run(step.body)
        for old, new in zip(loop.carried, loop.updated, strict=True):
            if self._memory.owner(old) is not self._memory.owner(new):
                self._copy(self._buffer(old), self._buffer(new), old.size)
        f.do(f"br label %{head}")
        f.begin(end)

    def _copy(self, target: Buffer, source: Buffer, size: Index) -> None:
        if size == 1:
            self._f.store(target, 0, self._f.load(source))
        else:
            self._f.call(transfer.copy, (), target, source, size)

    def _array(self, slot: int) -> tuple[Buffer, Buffer]:
        """Where the launch describes an array, and where the lanes' coordinates are."""
        first = transfer.HEADER + self._rank + slot * (transfer.ARRAY_HEADER + self._rank)
        return Buffer(self._f.offset(self._launch.pointer, first, "i64")), self._coordinates

    def _call(self, node: Node) -> None:
        f, rank = self._f, self._rank
        args = [self._buffer(arg) for arg in node.args]
        if node.op == "output":
            f.call(transfer.write, (rank,), *args, *self._array(node.detail), node.args[0].size)
            return
        out = self._buffer(node)
        match node.op:
            case "input":
                slot, storage = node.detail
                if storage.pattern:
                    f.call(transfer.read_pattern, (rank, storage), out, *self._array(slot))
                else:
                    f.call(transfer.read_dense, (rank,), out, *self._array(slot), *storage.shape)
            case "slice":
                self._copy(out, f.at(args[0], node.detail), node.size)
            case "concat":
                starts = accumulate((arg.size for arg in node.args), initial=0)
                for start, arg, source in zip(starts, node.args, args, strict=False):
                    self._copy(f.at(out, start), source, arg.size)
            case "take":
                f.call(transfer.take, (), out, *args, node.size, node.detail - 1)
            case "row":
                f.call(transfer.row, (node.detail,), out, *args)
            case _:
                routines = sparse if node.detail.pattern else dense
                if node.op in dense.ENTRYWISE:
                    f.call(routines.entrywise, (node.detail, node.op), out, *args)
                else:
                    f.call(getattr(routines, node.op), (node.detail,), out, *args)
