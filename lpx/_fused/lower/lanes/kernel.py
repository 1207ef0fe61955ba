"""A kernel that solves a group of members at once, one in each lane."""

from typing import ClassVar

from lpx._core.sizes import Length, Size
from lpx._fused.lower import elementwise
from lpx._fused.lower.entries import ENTRYWISE
from lpx._fused.lower.ir import Buffer, Module, Value
from lpx._fused.lower.kernel import Lowering, Routines
from lpx._fused.lower.lanes import dense, factor, transfer
from lpx._fused.lower.schedule import Pass
from lpx._fused.trace.graph import Graph, Node
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage


class InLanes(Lowering):
    routines: ClassVar[Routines] = {
        Op.PRODUCT: dense.products,
        **dict.fromkeys(ENTRYWISE, dense.entrywise),
        Op.MINUS_OUTER: dense.minus_outer,
        Op.ROW: dense.row,
        Op.ROWS_AT: dense.rows_at,
        Op.FACTOR: factor.factor,
        Op.SOLVE: factor.solve,
    }

    def __init__(self, graph: Graph, module: Module) -> None:
        super().__init__(graph, module, module.lanes)

    def _held(self, node: Node, pointer: Value = "") -> Buffer:
        if node.is_mask:
            return Buffer(pointer, "mask")
        return Buffer(pointer, "shared" if node.region is self._graph.shared else "lanes")

    def _bytes(self, node: Node) -> Length:
        total = node.size * self._module.element_bytes(self._held(node))
        alignment = self._module.element_bytes(Buffer(""))
        return total if isinstance(total, Size) else total + -total % alignment

    def _sweep(self, sweep: Pass) -> None:
        f = self._f
        totals = self._pass(sweep, f.size(sweep.size), (self._module.constant(0.0), 1.0))
        for node, own in zip(sweep.reductions, totals, strict=True):
            f.store(self._buffer(node), 0, elementwise.finish_reduction(f, node, own))

    def _any(self, flag: Buffer) -> Value:
        return self._f.any_lane(self._f.load(flag))

    def _copy(
        self, target: Buffer, at: Length, source: Buffer, start: Length, size: Length
    ) -> None:
        f = self._f
        if size == 1:
            f.store(target, at, f.load(source, start))
        else:
            f.call(transfer.copy, (), f.at(target, at), f.at(source, start), f.size(size))

    def _read(self, out: Buffer, slot: int, storage: Storage | Length) -> None:
        shape = storage.shape if isinstance(storage, Storage) else (1, storage)
        self._f.call(transfer.read, (), out, slot, self._coordinates, *shape)

    def _write(self, vector: Buffer, slot: int, size: Length) -> None:
        self._f.call(transfer.write, (), vector, slot, self._coordinates, size)

    def _index(self, node: Node, out: Buffer, *operands: Buffer) -> None:
        routine = transfer.take if node.op is Op.TAKE else transfer.place
        self._f.call(routine, (), out, *operands, node.size, node.args[0].size - 1)
