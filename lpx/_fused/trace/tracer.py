"""The primitives, recorded as a graph."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any

from lpx._core.primitives import Array, Mask, Ops, State, arrays_of, both, with_arrays
from lpx._core.sizes import Length, Size
from lpx._fused.language import has_source
from lpx._fused.trace.graph import Loop, Node, Region, read_from_outside
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage
from lpx._fused.trace.tableau_pool import TracedPool
from lpx._fused.trace.vectors import Namespace, Traced, TraceError


class Layout(Enum):
    """How a kernel's members meet its registers. Only in lanes do loops need masks."""

    IN_LANES = auto()
    ALONG_AXES = auto()
    PER_THREAD = auto()


class TracingOps(Ops):
    namespace: Namespace

    def __init__(self, dtype: Any, eps: float, layout: Layout = Layout.IN_LANES) -> None:
        super().__init__(Namespace(layout is Layout.ALONG_AXES), dtype, eps)
        self.graph, self._layout = self.namespace.graph, layout
        self._masked = layout is Layout.IN_LANES
        self._regions = [self.graph.group]

    def input(self, slot: int, storage: Storage | Length, shared: bool) -> Traced:
        """A matrix's entries, or a vector of that length."""
        region = self.graph.shared if shared else self.graph.group
        size = storage.count if isinstance(storage, Storage) else storage
        node = self.graph.place(Op.INPUT, [], size, False, region, (slot, storage))
        return Traced(self.namespace, node)

    def output(self, slot: int, vector: Traced) -> None:
        node = self.graph.place(Op.OUTPUT, [vector.node], 0, False, self.graph.group, slot)
        self.graph.outputs.append(node)

    def number(self, length: Length) -> Array:
        if isinstance(length, Size):
            return self.namespace.call(Op.LENGTH, [], 1, length)
        return float(length)

    def full(self, size: Length, value: float | bool) -> Array:
        return self.namespace.constant(size, value)

    def arange(self, size: Length) -> Array:
        return self.full(1, 0.0) if size == 1 else self.namespace.call(Op.ARANGE, [], size)

    def argmax(self, vector: Array) -> Array:
        return self.namespace.argmax(vector, axis=-1, keepdims=True)

    def concat(self, vectors: Sequence[Array]) -> Array:
        return self.namespace.moved(Op.CONCAT, vectors, sum(v.node.size for v in vectors))

    def take(self, vector: Array, indices: Array) -> Array:
        return self.namespace.call(Op.TAKE, [vector, indices], indices.node.size)

    def put(self, vector: Array, place: Array, value: Array) -> Array:
        if self._masked:
            return super().put(vector, place, value)
        return self.namespace.call(Op.PUT, [vector, place, value], vector.node.size)

    def placed(self, values: Array, places: Array) -> Array:
        return self.namespace.call(Op.PLACE, [values, places], places.node.size)

    def interleaved(self, values: Sequence[Array | float], places: Sequence[Array]) -> Array:
        if self._masked:
            return super().interleaved(values, places)
        pairs = zip(map(self.array, values), places, strict=True)
        size = sum(at.node.size for at in places)
        return self.namespace.call(Op.PLACE, [own for pair in pairs for own in pair], size)

    def running_total(self, vector: Array) -> Array:
        return self.namespace.call(Op.RUNNING_TOTAL, [vector], vector.node.size)

    def tableau_pool(self, record: Sequence[Array]) -> TracedPool | None:
        return TracedPool.of(record) if has_source() and self._layout is Layout.ALONG_AXES else None

    def loop(
        self, running: Callable[[State], Mask], step: Callable[[State], State], state: State
    ) -> State:
        graph, region = self.graph, Region(self._regions[-1].depth + 1)
        initial = _nodes(state)
        carried = [graph.place(Op.CARRIED, [], v.size, v.is_mask, region) for v in initial]
        before = self._rebuild(state, carried)
        self._regions.append(region)
        live = both(self.live, running(before))
        if self._masked:
            with self.only(live):
                updated = _nodes(self.select(live, step(before), before))
        else:
            updated = _each_its_own(self, carried, _nodes(step(before)))
        self._regions.pop()
        if [v.size for v in updated] != [v.size for v in carried]:
            raise TraceError("a loop's step changed the size of its state")

        captured = read_from_outside([live.node, *updated], region)
        parent = graph.home([*captured, *initial])
        # The loop overwrites its first operands, so each is a copy of its own.
        copies = [graph.place(Op.COPY, [v], v.size, v.is_mask, parent) for v in initial]
        within = None if isinstance(self.live, bool) else self.live.node
        body = Loop(region, carried, live.node, updated, self._masked, within)
        loop = graph.place(Op.LOOP, [*copies, *captured], 0, False, parent, body)
        results = [graph.place(Op.RESULT, [loop], v.size, v.is_mask, parent, v) for v in copies]
        return self._rebuild(state, results)

    def when(self, condition: Mask, step: Callable[[State], State], state: State) -> State:
        def branch(state: State) -> State:
            with self.graph.branch(self._regions[-1]):
                return step(state)

        return super().when(condition, branch, state)

    def skippable(
        self, needed: Callable[[], Mask], step: Callable[[State], State], state: State
    ) -> State:
        is_free = self._layout is Layout.ALONG_AXES
        return self.when(needed(), step, state) if is_free else step(state)

    def unset(self, size: Length) -> Array:
        if self._layout is not Layout.ALONG_AXES:
            return super().unset(size)
        return Traced(
            self.namespace, self.graph.place(Op.BLOCK, [], size, False, self._regions[-1])
        )

    def _rebuild(self, state: State, nodes: list[Node]) -> State:
        return with_arrays(state, (Traced(self.namespace, node) for node in nodes))


def _origin(node: Node) -> Node:
    """What an inner loop leaves alone is what it was given, and may still lie there."""
    while node.op == Op.RESULT:
        (call,), copy = node.args, node.detail
        at = call.args.index(copy)
        if call.detail.updated[at] is not call.detail.carried[at]:
            break
        (node,) = copy.args
    return node


def _overwritten(node: Node) -> Node:
    """A `put` or an inner loop may work in its operand's place."""
    while node.op in (Op.PUT, Op.RESULT):
        node = (node if node.op == Op.PUT else node.detail).args[0]
    return node


def _each_its_own(xp: TracingOps, carried: list[Node], updated: list[Node]) -> list[Node]:
    """Updates that the step itself writes, so that none is overwritten while they are moved."""
    own: list[Node] = []
    for old, new in zip(carried, map(_origin, updated), strict=True):
        in_anothers_place = (source := _overwritten(new)) in carried and source is not old
        fresh = new.region is old.region and not in_anothers_place and new not in own
        if new is not old and not (fresh and new.size == old.size):
            size = old.size if new.size == 1 else new.size
            new = xp.graph.place(Op.COPY, [new], size, new.is_mask, old.region)
        own.append(new)
    return own


def _nodes(state: Any) -> list[Node]:
    return [vector.node for vector in arrays_of(state)]
