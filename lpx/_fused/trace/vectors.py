"""An Array API namespace that records what is asked of it, for a closed list of operations."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

from lpx._core.sizes import Length
from lpx._fused.trace.graph import Graph, Node
from lpx._fused.trace.operations import COMPARISONS, LOGICAL, Op


class TraceError(TypeError):
    """Traced code did something that the fused engine cannot compile."""


def _operator(op: Op, reflected: bool = False) -> Callable[..., Any]:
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

    __add__, __radd__ = _operator(Op.ADD), _operator(Op.ADD, True)
    __sub__, __rsub__ = _operator(Op.SUBTRACT), _operator(Op.SUBTRACT, True)
    __mul__, __rmul__ = _operator(Op.MULTIPLY), _operator(Op.MULTIPLY, True)
    __truediv__, __rtruediv__ = _operator(Op.DIVIDE), _operator(Op.DIVIDE, True)
    __lt__, __gt__ = _operator(Op.LESS), _operator(Op.LESS, True)
    __le__, __ge__ = _operator(Op.LESS_EQUAL), _operator(Op.LESS_EQUAL, True)
    __eq__, __ne__ = _operator(Op.EQUAL), _operator(Op.NOT_EQUAL)
    __and__, __or__, __invert__ = _operator(Op.AND), _operator(Op.OR), _operator(Op.NOT)
    __neg__, __abs__ = _operator(Op.NEGATIVE), _operator(Op.ABS)

    def __pow__(self, power: float) -> Traced:
        if power != 0.5:
            raise TraceError("the fused engine's only power is the square root")
        return self.space.elementwise(Op.SQRT, self)

    def __getitem__(self, key: Any) -> Traced:
        match key:
            case (first, slice(step=None) as part) if first is Ellipsis:
                start, stop = part.start or 0, self.node.size if part.stop is None else part.stop
                return self.space.moved(Op.SLICE, [self], stop - start, start)
        raise TraceError("the fused engine can only index a vector as v[..., start:stop]")

    def __bool__(self) -> NoReturn:
        raise TraceError("the fused engine cannot branch on a value: use where")


class Namespace:
    def __init__(self, along_axes: bool) -> None:
        self.graph = Graph()
        self._along_axes = along_axes
        for op in (Op.ABS, Op.SQRT, Op.EXP, Op.LOG, Op.MAXIMUM, Op.MINIMUM, Op.WHERE):
            setattr(self, op, partial(self.elementwise, op))
        for op in (Op.SUM, Op.MAX, Op.MIN, Op.ANY, Op.ALL, Op.ARGMAX):
            setattr(self, op, partial(self._reduce, op))

    def __getattr__(self, name: str) -> NoReturn:
        raise TraceError(f"the fused engine cannot trace {name!r}")

    def constant(self, size: Length, value: float | bool) -> Traced:
        is_mask = isinstance(value, bool)
        return self.call(Op.CONSTANT, [], size, value if is_mask else float(value), is_mask)

    def traced(self, value: Traced | float) -> Traced:
        return value if isinstance(value, Traced) else self.constant(1, value)

    def call(
        self,
        op: Op,
        operands: Sequence[Traced],
        size: Length,
        detail: Any = None,
        mask: bool = False,
    ) -> Traced:
        return Traced(self, self.graph.node(op, (v.node for v in operands), size, mask, detail))

    def moved(self, op: Op, operands: Sequence[Traced], size: Length, detail: Any = None) -> Traced:
        is_mask = operands[0].node.is_mask
        if is_mask and self._along_axes:
            # A mask along a member's axes is bits, which do not move one at a time.
            floats = [self.elementwise(Op.WHERE, v, 1.0, 0.0) for v in operands]
            return self.call(op, floats, size, detail) > 0.0
        return self.call(op, operands, size, detail, is_mask)

    def elementwise(self, op: Op, *values: Any) -> Traced:
        operands = list(map(self.traced, values))
        size = next((v.node.size for v in operands if v.node.size != 1), 1)
        if any(v.node.size not in (1, size) for v in operands):
            raise TraceError(f"{op} of vectors with sizes {[v.node.size for v in operands]}")
        masks = [v.node.is_mask for v in operands]
        expected = [True, masks[-1], masks[-1]] if op == Op.WHERE else [op in LOGICAL] * len(masks)
        if masks != expected:
            raise TraceError(f"{op} cannot mix masks and floats like this: use where")
        simpler = _without_identity(op, operands)
        if simpler is not None:
            return self.broadcast_to(simpler, (size,))
        return self.call(op, operands, size, mask=op in COMPARISONS or masks[-1])

    def isfinite(self, vector: Traced) -> Traced:
        return abs(vector) < math.inf

    def broadcast_to(self, vector: Traced, shape: tuple[Length]) -> Traced:
        if vector.shape == shape:
            return vector
        if vector.node.op == Op.CONSTANT:
            return self.constant(shape[0], vector.node.detail)
        return self.call(Op.COPY, [vector], shape[0], mask=vector.node.is_mask)

    def _reduce(self, op: Op, vector: Traced, *, axis: int, keepdims: bool) -> Traced:
        if axis != -1 or not keepdims:
            raise TraceError("the fused engine reduces with axis=-1 and keepdims=True only")
        if vector.node.size == 1:
            return self.constant(1, 0.0) if op == Op.ARGMAX else vector
        return self.call(op, [vector], 1, mask=vector.node.is_mask)


def _without_identity(op: Op, operands: list[Traced]) -> Traced | None:
    """The operand that an operation would return unchanged, if there is one."""
    if op == Op.WHERE:
        condition, chosen, otherwise = (v.node for v in operands)
        # A loop changes only the members that are live, and so keeps a choice made by that mask.
        if chosen.op == Op.RESULT and chosen.args[0].detail.within is condition:
            (chosen,) = chosen.detail.args
        repeated = chosen.op == Op.WHERE and chosen.args[::2] == (condition, otherwise)
        return operands[1] if repeated else None
    identity = {Op.ADD: 0.0, Op.SUBTRACT: 0.0, Op.MULTIPLY: 1.0, Op.DIVIDE: 1.0}.get(op)
    if identity is not None:
        left, right = operands
        if right.node.op == Op.CONSTANT and right.node.detail == identity:
            return left
        if op in (Op.ADD, Op.MULTIPLY) and left.node.op == Op.CONSTANT:
            return right if left.node.detail == identity else None
    return None
