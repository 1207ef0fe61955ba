"""A kernel that solves a group of members at once, one in each lane."""

from dataclasses import replace
from typing import ClassVar

from lpx._core.sizes import Length, Size
from lpx._fused.lower import elementwise
from lpx._fused.lower.entries import ENTRYWISE
from lpx._fused.lower.ir import Buffer, Module, Value
from lpx._fused.lower.kernel import Lowering, Routines
from lpx._fused.lower.lanes import dense, factor, transfer
from lpx._fused.lower.processor.kernel import OnProcessor
from lpx._fused.lower.schedule import Pass
from lpx._fused.trace.graph import Graph, Node
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage


class LaneSteps(Lowering):
    """Each element of a vector is one register, with a lane for each member."""

    routines: ClassVar[Routines] = {
        Op.PRODUCT: dense.products,
        **dict.fromkeys(ENTRYWISE, dense.entrywise),
        Op.MINUS_OUTER: dense.minus_outer,
        Op.ROW: dense.row,
        Op.ROWS_AT: dense.rows_at,
        Op.FACTOR: factor.factor,
        Op.SOLVE: factor.solve,
    }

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
            f.store(target, f.size(at), f.load(source, f.size(start)))
        else:
            ends = f.at(target, f.size(at)), f.at(source, f.size(start))
            f.call(transfer.copy, (), *ends, f.size(size))

    def _read(self, out: Buffer, slot: int, storage: Storage | Length) -> None:
        shape = storage.shape if isinstance(storage, Storage) else (1, storage)
        self._f.call(transfer.read, (), out, slot, self._coordinates, *map(self._f.size, shape))

    def _write(self, vector: Buffer, slot: int, size: Length) -> None:
        self._f.call(transfer.write, (), vector, slot, self._coordinates, self._f.size(size))

    def _index(self, node: Node, out: Buffer, values: Node, indices: Node) -> None:
        f, source = self._f, self._buffer(values)
        routine, whole = (transfer.take, values) if node.op is Op.TAKE else (transfer.place, node)
        source = replace(source, step=0) if values.size == 1 else source
        operands = out, source, self._buffer(indices), f.size(indices.size), f.size(whole.size - 1)
        if indices.size == 1 and self._module.lanes == 1:
            routine(f, *operands)
        else:
            f.call(routine, (), *operands)


class InLanes(LaneSteps, OnProcessor):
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
