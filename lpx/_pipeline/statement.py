"""A member's problem as the caller stated it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lpx._core.patching import PATCH
from lpx._core.primitives import Array, Mask, Matrix, Ops, either
from lpx._lp.model import INFINITE_BOUND, LP, Bounds, Form
from lpx._lp.tolerances import data_rounding, noise_level
from lpx._pipeline.structure import Structure


def matrix_in(inputs: Mapping[str, Any]) -> Matrix:
    return inputs["A"].patched(*map(inputs.get, PATCH)) if PATCH[0] in inputs else inputs["A"]


class Statement(NamedTuple):
    """A member's problem in the caller's units, as a minimisation."""

    lp: LP
    sign: float
    invalid: Mask
    crossed: Mask

    @classmethod
    def read(cls, xp: Ops, structure: Structure, inputs: Mapping[str, Any]) -> "Statement":
        c, A, offset = inputs["c"], matrix_in(inputs), inputs["offset"]
        finite_rows = xp.isfinite(abs(A) @ xp.full(A.shape[1], 1.0))
        invalid = ~(xp.every(xp.isfinite(c)) & xp.every(finite_rows) & xp.isfinite(offset))
        pairs = [
            (inputs[prefix + "lower"], inputs[prefix + ("lower" if form.fixed else "upper")], form)
            for prefix, form in (("", structure.columns), ("row_", structure.rows))
        ]
        crossed: Mask = False
        limits = []
        for lower, upper, form in pairs:
            invalid = invalid | xp.some((lower != lower) | (upper != upper))
            if form.fixed is None:
                lower, upper = _mended(xp, lower, upper, form, pairs, inputs.get("atol", 0.0))
            limits.append(Bounds.of(xp, lower, upper, form))
            empty = (lower > upper) | (lower >= INFINITE_BOUND) | (upper <= -INFINITE_BOUND)
            crossed = either(crossed, xp.some(empty))
        sign = -1.0 if structure.maximize else 1.0
        return cls(LP(sign * c, A, limits[0], limits[1], sign * offset), sign, invalid, crossed)

    def as_stated(self, value: Array) -> Array:
        """An objective or a dual of the minimisation, with the caller's sign."""
        return value if self.sign > 0 else 0.0 - value


def _mended(
    xp: Ops,
    lower: Array,
    upper: Array,
    form: Form,
    everything: list[tuple[Array, Array, Form]],
    atol: Array,
) -> tuple[Array, Array]:
    """Bounds that cross by rounding, by noise or by `atol` are made equal."""
    largest = xp.full(1, 0.0)
    for limit in (xp.abs(side) for pair in everything for side in pair[:2]):
        largest = xp.maximum(largest, xp.largest(xp.where(limit < INFINITE_BOUND, limit, 0.0)))
    size = xp.maximum(xp.abs(lower), xp.abs(upper))
    slight = (lower - upper <= atol + data_rounding(xp) * size) | (size <= noise_level(xp, largest))
    mend = (lower > upper) & slight & (size < INFINITE_BOUND)
    if form.zero_upper:
        return xp.where(mend, upper, lower), upper
    return lower, xp.where(mend, lower, upper)
