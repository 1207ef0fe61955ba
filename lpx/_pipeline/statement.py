"""A member's problem as the caller stated it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lpx._core.primitives import Array, Mask, Ops, either
from lpx._lp.model import INFINITE_BOUND, LP, Bounds
from lpx._pipeline.structure import Structure


class Statement(NamedTuple):
    """A member's problem in the caller's units, as a minimisation."""

    lp: LP
    offset: Array
    sign: float
    invalid: Mask
    crossed: Mask

    @classmethod
    def read(cls, xp: Ops, structure: Structure, inputs: Mapping[str, Any]) -> "Statement":
        c, A, offset = inputs["c"], inputs["A"], inputs["offset"]
        finite_rows = xp.isfinite(abs(A) @ xp.full(A.shape[1], 1.0))
        invalid = ~(xp.every(xp.isfinite(c)) & xp.every(finite_rows) & xp.isfinite(offset))
        crossed: Mask = False
        limits = []
        for prefix, form in (("", structure.columns), ("row_", structure.rows)):
            lower = inputs[prefix + "lower"]
            upper = lower if form.fixed else inputs[prefix + "upper"]
            limits.append(Bounds.of(xp, lower, upper, form))
            invalid = invalid | xp.some((lower != lower) | (upper != upper))
            empty = (lower > upper) | (lower >= INFINITE_BOUND) | (upper <= -INFINITE_BOUND)
            crossed = either(crossed, xp.some(empty))
        sign = -1.0 if structure.maximize else 1.0
        return cls(LP(sign * c, A, *limits), offset, sign, invalid, crossed)
