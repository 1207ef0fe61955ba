"""A kernel that solves one member at a time, with its vectors along the member's own axes."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from lpx._core.sizes import Length, Size
from lpx._fused.lower import elementwise
from lpx._fused.lower.axes import changes, dense, factor, runs, transfer
from lpx._fused.lower.axes.vectors import across, elements
from lpx._fused.lower.entries import ENTRYWISE
from lpx._fused.lower.ir import Buffer, Index, Module, Value
from lpx._fused.lower.kernel import Routines
from lpx._fused.lower.processor.kernel import OnProcessor
from lpx._fused.lower.processor.workspace import ALIGNMENT
from lpx._fused.lower.schedule import Pass
from lpx._fused.trace.calls import Word
from lpx._fused.trace.graph import Graph, Node
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage


def padding(lanes: int) -> int:
    return max(lanes, factor.BLOCK)


class AlongAxes(OnProcessor):
    routines: ClassVar[Routines] = {
        Op.PRODUCT: dense.products,
        **dict.fromkeys(ENTRYWISE, dense.entrywise),
        Op.MINUS_OUTER: dense.minus_outer,
        Op.ROW: dense.row,
        Op.ROWS_AT: dense.rows_at,
        Op.FACTOR: factor.factor,
        Op.SOLVE: factor.solve,
        Op.TURN: dense.turn,
        Op.INDEX_LINES: changes.index_lines,
        Op.NO_CHANGES: changes.no_changes,
        Op.ONE_MORE_CHANGE: changes.one_more_change,
        Op.CHANGED_PRODUCT: changes.changed_product,
        Op.CHANGED_ROW: changes.changed_row,
    }

    def __init__(self, graph: Graph, module: Module) -> None:
        super().__init__(graph, module, 1)

    def _held(self, node: Node, pointer: Value = "") -> Buffer:
        if node.size == 1:
            return Buffer(pointer, "shared mask" if node.is_mask else "shared")
        return Buffer(pointer, "mask" if node.is_mask else "lanes")

    def _bytes(self, node: Node) -> Length:
        if node.size == 1:
            return 8
        # A packed mask's bits never share a slot with floats, where they would be slow subnormals.
        packed = node.is_mask and self._module.packs_masks
        total = node.size * (1 if packed else self._module.dtype.itemsize)
        return total if isinstance(total, Size) else total + -total % ALIGNMENT + ALIGNMENT

    def _sweep(self, sweep: Pass) -> None:
        f, module = self._f, self._module
        if sweep.size == 1:
            with module.narrowed():
                self._pass(sweep, 1, (module.constant(0.0), 1.0))
            return
        size = f.size(sweep.size)
        end = f.as_real(size) if sweep.reductions else ""

        def counted(node: Node, item: Value, position: Value) -> Value:
            kind = module.mask if node.is_mask else module.real
            return f.select(
                f.compare("olt", position, end), item, elementwise.neutral(f, node), kind
            )

        positions = module.lane_numbers(), float(module.lanes)
        totals = self._pass(sweep, f.vectors(size), positions, counted)
        for node, own in zip(sweep.reductions, totals, strict=True):
            scalars = self._across_lanes(node, own)
            with module.narrowed():
                f.store(self._buffer(node), 0, elementwise.finish_reduction(f, node, scalars))

    def _across_lanes(self, node: Node, totals: Sequence[Value]) -> list[Value]:
        f, module = self._f, self._module
        if node.op == Op.ALL:
            failed = f.any_lane(f.value(f"xor {module.mask} {totals[0]}, {module.constant(True)}"))
            return [f.value(f"xor i1 {failed}, true")]
        if node.op == Op.ANY:
            return [f.any_lane(totals[0])]
        if node.op == Op.ARGMAX:
            best = f.compare("oeq", totals[0], across(f, Op.MAX, totals[0]))
            places = f.select(best, totals[1], module.constant(math.inf))
            return [f.lane(across(f, Op.MIN, places), 0)]
        return [f.lane(across(f, node.op, totals[0]), 0), *map(f.any_lane, totals[1:])]

    def _any(self, flag: Buffer) -> Value:
        with self._module.narrowed():
            return self._f.load(flag)

    def _copy(
        self, target: Buffer, at: Length, source: Buffer, start: Length, size: Length
    ) -> None:
        f = self._f
        if size == 1:
            with self._module.narrowed():
                f.store(target, f.size(at), f.load(source, f.size(start)))
        elif source.kind == "mask":
            with f.loop(0, f.vectors(f.size(size)), surely=True) as j:
                f.store(target, j.index, f.load(source, j.index))
        else:
            ends = f.at(elements(target), f.size(at)), f.at(elements(source), f.size(start))
            f.call(transfer.copy, (), *ends, f.size(size))

    def _read(self, out: Buffer, slot: int, storage: Storage | Length) -> None:
        f = self._f
        if isinstance(storage, Storage):
            f.call(transfer.read_matrix, (storage,), out, slot, self._coordinates)
        else:
            f.call(
                transfer.read_vector, (), elements(out), slot, self._coordinates, f.size(storage)
            )

    def _write(self, vector: Buffer, slot: int, size: Length) -> None:
        f = self._f
        f.call(transfer.write, (), elements(vector), slot, self._coordinates, f.size(size))

    def _index(self, node: Node, out: Buffer, values: Node, indices: Node) -> None:
        f, is_take = self._f, node.op is Op.TAKE
        scatter = transfer.place_one if values.size == 1 else transfer.place
        routine: Callable[..., None] = transfer.take if is_take else scatter
        arrays = map(elements, (out, self._buffer(values), self._buffer(indices)))
        operands = *arrays, f.size(indices.size), f.size((values if is_take else node).size - 1)
        if indices.size != 1:
            f.call(routine, (), *operands)
            return
        with self._module.narrowed():
            routine(f, *operands)

    def _running_total(self, out: Buffer, vector: Buffer, size: Index) -> None:
        with self._module.narrowed():
            super()._running_total(out, vector, size)

    def _call(self, node: Node) -> None:
        if node.op == Op.CALL:
            self._call_routine(node)
        elif node.op != Op.BLOCK:
            super()._call(node)

    def _call_routine(self, node: Node) -> None:
        f, (library, number, words) = self._f, node.detail
        out, *operands = (self._buffer(own).pointer for own in (node, *node.args))
        # The operand after a block only keeps its calls in order.
        has_block = node.args[0].op == Op.BLOCK
        arrays = [operands[0], out, *operands[2:]] if has_block else [out, *operands]

        def word(wanted: Length | str | Word) -> str:
            if isinstance(wanted, Word):
                return f"i64 {f.address(arrays[0]) if wanted is Word.ADDRESS else self._position}"
            return f"ptr {f.table(wanted)}" if isinstance(wanted, str) else f"i64 {f.size(wanted)}"

        pointers = (f"ptr {own}" for own in arrays)
        routine = f.pointer(f.word(number, f.table(library)))
        f.do(f"call void {routine}({', '.join([*pointers, *map(word, words)])})")

    def _routine(self, node: Node, fixed: tuple[Any, ...], *args: Buffer) -> None:
        super()._routine(node, fixed, *args)
        if node.op == Op.PRODUCT and node.detail.sparse:
            self._f.call(runs.add_products, fixed, *args)

    def _call_sparse(
        self, routine: Callable[..., None], fixed: tuple[Any, ...], *args: Any
    ) -> None:
        with self._module.narrowed():
            self._f.call(routine, fixed, *args)
