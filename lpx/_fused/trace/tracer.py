"""An Array API namespace that records what is asked of it, for a closed list of operations."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

from lpx._core.primitives import Array, Factor, Mask, Matrix, Ops, State, both, map_arrays
from lpx._core.tree import leaves
from lpx._fused.trace.graph import (
    COMPARISONS,
    LOGICAL,
    Graph,
    Loop,
    Node,
    Region,
    read_from_outside,
)
from lpx._fused.trace.storage import Storage


class TraceError(TypeError):
    """Traced code did something that the fused engine cannot compile."""


def _operator(op: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Traced, *others: Any) -> Traced:
        operands = (*others, self) if reflected else (self, *others)
        return self.space.elementwise(op, *operands)

    return method


class Traced:
    """One member's vector, in a trace."""

    __array_ufunc__ = None

    def __init__(self, space: Namespace, node: Node) -> None:
        self.space = space
        self.node = node
        self.shape = (node.size,)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __lt__, __gt__ = _operator("less"), _operator("less", True)
    __le__, __ge__ = _operator("less_equal"), _operator("less_equal", True)
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __and__, __or__, __invert__ = _operator("and"), _operator("or"), _operator("not")
    __neg__, __abs__ = _operator("negative"), _operator("abs")

    def __getitem__(self, key: Any) -> Traced:
        match key:
            case (first, slice(step=None) as part) if first is Ellipsis:
                start, stop, _ = part.indices(self.node.size)
                return self.space.call("slice", [self], stop - start, start, self.node.is_mask)
        raise TraceError("the fused engine can only index a vector as v[..., start:stop]")

    def __bool__(self) -> NoReturn:
        raise TraceError("the fused engine cannot branch on a value: use where")


class Namespace:
    def __init__(self) -> None:
        self.graph = Graph()
        for op in ("abs", "sqrt", "exp", "log", "maximum", "minimum", "where"):
            setattr(self, op, partial(self.elementwise, op))
        for op in ("sum", "max", "min", "any", "all"):
            setattr(self, op, partial(self._reduce, op))

    def __getattr__(self, name: str) -> NoReturn:
        raise TraceError(f"the fused engine cannot trace {name!r}")

    def constant(self, size: int, value: float | bool) -> Traced:
        is_mask = isinstance(value, bool)
        return self.call("constant", [], size, value if is_mask else float(value), is_mask)

    def traced(self, value: Traced | float) -> Traced:
        return value if isinstance(value, Traced) else self.constant(1, value)

    def call(
        self, op: str, operands: Sequence[Traced], size: int, detail: Any = None, mask: bool = False
    ) -> Traced:
        return Traced(self, self.graph.node(op, (v.node for v in operands), size, mask, detail))

    def elementwise(self, op: str, *values: Any) -> Traced:
        operands = list(map(self.traced, values))
        size = max(v.node.size for v in operands)
        if any(v.node.size not in (1, size) for v in operands):
            raise TraceError(f"{op} of vectors with sizes {[v.node.size for v in operands]}")
        masks = [v.node.is_mask for v in operands]
        expected = [True, masks[-1], masks[-1]] if op == "where" else [op in LOGICAL] * len(masks)
        if masks != expected:
            raise TraceError(f"{op} cannot mix masks and floats like this: use where")
        simpler = _without_identity(op, operands)
        if simpler is not None:
            return self.broadcast_to(simpler, (size,))
        return self.call(op, operands, size, mask=op in COMPARISONS or masks[-1])

    def isfinite(self, vector: Traced) -> Traced:
        return abs(vector) < math.inf

    def broadcast_to(self, vector: Traced, shape: tuple[int]) -> Traced:
        if vector.shape == shape:
            return vector
        if vector.node.op == "constant":
            return self.constant(shape[0], vector.node.detail)
        return self.call("copy", [vector], shape[0], mask=vector.node.is_mask)

    def _reduce(self, op: str, vector: Traced, *, axis: int, keepdims: bool) -> Traced:
        if axis != -1 or not keepdims:
            raise TraceError("the fused engine reduces with axis=-1 and keepdims=True only")
        if vector.node.size == 1:
            return vector
        return self.call(op, [vector], 1, mask=vector.node.is_mask)


def _without_identity(op: str, operands: list[Traced]) -> Traced | None:
    """The operand that an operation would return unchanged, if there is one."""
    if op == "where":
        condition, chosen, otherwise = (v.node for v in operands)
        repeated = chosen.op == "where" and chosen.args[::2] == (condition, otherwise)
        return operands[1] if repeated else None
    identity = {"add": 0.0, "subtract": 0.0, "multiply": 1.0, "divide": 1.0}.get(op)
    if identity is not None:
        left, right = operands
        if right.node.op == "constant" and right.node.detail == identity:
            return left
        if op in ("add", "multiply") and left.node.op == "constant":
            return right if left.node.detail == identity else None
    return None


@dataclass
class TracedMatrix(Matrix):
    values: Traced
    storage: Storage

    @property
    def shape(self) -> tuple[int, int]:
        return self.storage.shape

    @property
    def T(self) -> Matrix:
        return TracedMatrix(self.values, self.storage.transposed())

    def __abs__(self) -> Matrix:
        return TracedMatrix(self.values, replace(self.storage, reading="abs"))

    def nonzero(self) -> Matrix:
        return TracedMatrix(self.values, replace(self.storage, reading="nonzero"))

    def _call(self, op: str, size: int, *vectors: tuple[Array, int]) -> Traced:
        space = self.values.space
        operands = [space.broadcast_to(space.traced(v), (length,)) for v, length in vectors]
        return space.call(op, [self.values, *operands], size, self.storage)

    def __matmul__(self, vector: Array) -> Array:
        return self._call("product", self.shape[0], (vector, self.shape[1]))

    def _entrywise(self, op: str, rows: Array, columns: Array) -> Matrix:
        m, n = self.shape
        values = self._call(op, self.storage.count, (rows, m), (columns, n))
        return TracedMatrix(values, replace(self.storage, reading="plain"))

    def scaled(self, rows: Array, columns: Array) -> Matrix:
        return self._entrywise("scale", rows, columns)

    def sifted(self, rows: Array, columns: Array) -> Matrix:
        return self._entrywise("sift", rows, columns)

    def dense(self) -> Matrix:
        if self.storage.pattern is None:
            return self
        storage = replace(self.storage, pattern=None)
        return TracedMatrix(self._call("expand", storage.count), storage)

    def row(self, index: Array) -> Array:
        return self._call("row", self.shape[1], (index, 1))

    def minus_outer(self, column: Array, row: Array) -> Matrix:
        m, n = self.shape
        return self.with_values(self._call("minus_outer", m * n, (column, m), (row, n)))

    def factor_gram(self, weights: Array, diagonal: Array) -> Factor:
        m, n = self.shape
        factor = self._call("factor", self.storage.factor_size, (weights, n), (diagonal, m))

        def solve(rhs: Array) -> Array:
            return factor.space.call("solve", [factor, rhs], m, self.storage)

        # A factor starts with its inverse pivots, which are zero where one was dropped.
        return Factor(solve, factor.space.all(factor[..., :m] > 0.0, axis=-1, keepdims=True))


class TracingOps(Ops):
    namespace: Namespace

    def __init__(self, dtype: Any, eps: float) -> None:
        super().__init__(Namespace(), dtype, eps)
        self.graph = self.namespace.graph
        self._depth = self.graph.group.depth

    def input(self, slot: int, storage: Storage, shared: bool) -> Traced:
        region = self.graph.shared if shared else self.graph.group
        node = self.graph.place("input", [], storage.count, False, region, (slot, storage))
        return Traced(self.namespace, node)

    def output(self, slot: int, vector: Traced) -> None:
        node = self.graph.place("output", [vector.node], 0, False, self.graph.group, slot)
        self.graph.outputs.append(node)

    def full(self, size: int, value: float | bool) -> Array:
        return self.namespace.constant(size, value)

    def arange(self, size: int) -> Array:
        return self.namespace.call("arange", [], size) if size > 1 else self.full(1, 0.0)

    def concat(self, vectors: Sequence[Array]) -> Array:
        size = sum(vector.node.size for vector in vectors)
        return self.namespace.call("concat", vectors, size, mask=vectors[0].node.is_mask)

    def take(self, vector: Array, indices: Array) -> Array:
        return self.namespace.call("take", [vector, indices], indices.node.size, vector.node.size)

    def loop(
        self, running: Callable[[State], Mask], step: Callable[[State], State], state: State
    ) -> State:
        graph, region = self.graph, Region(self._depth + 1)
        initial = _nodes(state)
        carried = [graph.place("carried", [], v.size, v.is_mask, region) for v in initial]
        before = self._rebuild(state, carried)
        self._depth += 1
        live = both(self.live, running(before))
        with self.only(live):
            updated = _nodes(self.select(live, step(before), before))
        self._depth -= 1
        if [v.size for v in updated] != [v.size for v in carried]:
            raise TraceError("a loop's step changed the size of its state")

        captured = read_from_outside([live.node, *updated], region)
        parent = graph.innermost([*captured, *initial])
        # The loop overwrites its first operands, so each is a copy of its own.
        copies = [graph.place("copy", [v], v.size, v.is_mask, parent) for v in initial]
        body = Loop(region, carried, live.node, updated)
        loop = graph.place("loop", [*copies, *captured], 0, False, parent, body)
        results = [graph.place("result", [loop], v.size, v.is_mask, parent, v) for v in copies]
        return self._rebuild(state, results)

    def when(self, condition: Mask, step: Callable[[State], State], state: State) -> State:
        def branch(state: State) -> State:
            with self.graph.branch(self.live.node.region):
                return step(state)

        return super().when(condition, branch, state)

    def _rebuild(self, state: State, nodes: list[Node]) -> State:
        remaining = iter(nodes)
        return map_arrays(lambda _: Traced(self.namespace, next(remaining)), state)


def _nodes(state: Any) -> list[Node]:
    return [(v.values if isinstance(v, Matrix) else v).node for v in leaves(state)]
