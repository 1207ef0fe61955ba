"""A member's problem as the caller stated it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lpx._core.patching import PATCH
from lpx._core.primitives import Array, Mask, Matrix, Ops, Pair, either
from lpx._lp.model import INFINITE_BOUND, LP, Bounds, Form
from lpx._lp.tolerances import data_rounding, noise_level
from lpx._pipeline.structure import Structure


def matrix_in(inputs: Mapping[str, Any]) -> Matrix:
    return inputs["A"].patched(*map(inputs.get, PATCH)) if PATCH[0] in inputs else inputs["A"]


def _pairs(structure: Structure, inputs: Mapping[str, Any]) -> list[tuple[Array, Array, Form]]:
    return [
        (inputs[prefix + "lower"], inputs[prefix + ("lower" if form.fixed else "upper")], form)
        for prefix, form in (("", structure.columns), ("row_", structure.rows))
    ]


def minimisation(xp: Ops, structure: Structure, inputs: Mapping[str, Any]) -> tuple[LP, list[Pair]]:
    """Unchecked, and with the bounds of its columns and rows before huge ones became infinite."""
    pairs, sign = _pairs(structure, inputs), structure.sign
    sides = [
        _mended(xp, *own, pairs, inputs.get("atol", 0.0)) if own[2].fixed is None else own[:2]
        for own in pairs
    ]
    columns, rows = (Bounds.of(xp, *own, pair[2]) for own, pair in zip(sides, pairs, strict=True))
    return LP(sign * inputs["c"], matrix_in(inputs), columns, rows, sign * inputs["offset"]), sides


class Statement(NamedTuple):
    """A member's problem in the caller's units, as a minimisation."""

    lp: LP
    sign: float
    invalid: Mask
    crossed: Mask

    @classmethod
    def read(cls, xp: Ops, structure: Structure, inputs: Mapping[str, Any]) -> "Statement":
        lp, sides = minimisation(xp, structure, inputs)
        finite_rows = xp.isfinite(abs(lp.A) @ xp.full(lp.A.shape[1], 1.0))
        is_finite = xp.every(xp.isfinite(inputs["c"])) & xp.isfinite(inputs["offset"])
        invalid: Mask = ~(is_finite & xp.every(finite_rows))
        crossed: Mask = False
        for (lower, upper, _), (least, most) in zip(_pairs(structure, inputs), sides, strict=True):
            invalid = invalid | xp.some((lower != lower) | (upper != upper))
            empty = (least > most) | (least >= INFINITE_BOUND) | (most <= -INFINITE_BOUND)
            crossed = either(crossed, xp.some(empty))
        return cls(lp, structure.sign, invalid, crossed)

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
    stays, moves = (upper, lower) if form.zero_upper else (lower, upper)

    def mend(moves: Array) -> Array:
        largest = xp.full(1, 0.0)
        for limit in (xp.abs(side) for pair in everything for side in pair[:2]):
            largest = xp.maximum(largest, xp.largest(xp.where(limit < INFINITE_BOUND, limit, 0.0)))
        size = xp.maximum(xp.abs(lower), xp.abs(upper))
        by_rounding = lower - upper <= atol + data_rounding(xp) * size
        slight = by_rounding | (size <= noise_level(xp, largest))
        return xp.where((lower > upper) & slight & (size < INFINITE_BOUND), stays, moves)

    moved = xp.skippable(lambda: xp.some(lower > upper), mend, moves)
    return (moved, upper) if form.zero_upper else (lower, moved)
