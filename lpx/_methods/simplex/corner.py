"""A basic solution, with each vector in its tableau's order, so that a pivot gathers nothing."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Matrix, Ops, State, both
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC, BETWEEN
from lpx._lp.scaling import Scaled
from lpx._lp.standards import Standards
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.algebra.tableau import Pivot, Tableau, exchange
from lpx._methods.algebra.tolerances import Tolerances

_LARGEST_ANCHOR = 4.0


class Anchor(NamedTuple):
    """The reference's corrected answer. The tableau then errs only in what differs from it."""

    v: Array
    y: Array
    # Kᵀy, which on the basic entries is exactly their costs.
    prices: Array
    # From the reference's units to a member's.
    per_bound: Array | float = 1.0
    per_cost: Array | float = 1.0


class Data(NamedTuple):
    form: Stacked
    standards: Standards
    tolerances: Tolerances
    anchor: Anchor | None = None

    @classmethod
    def of(cls, xp: Ops, scaled: Scaled) -> "Data":
        return cls(Stacked.of(xp, scaled.lp), scaled.standards, Tolerances.of(scaled.standards))


def most_pivots(rows: Array, columns: Array) -> Array:
    return 100 + 5 * (rows + columns)


def at_most(
    xp: Ops,
    limit: Array,
    done: Callable[[State], Mask],
    step: Callable[[State], State],
    state: State,
) -> tuple[State, Array]:
    """The last state, and the number of steps."""
    return xp.loop(
        lambda pair: ~done(pair[0]) & (pair[1] < limit),
        lambda pair: (step(pair[0]), pair[1] + 1.0),
        (state, xp.full(1, 0.0)),
    )


def least_pivot(xp: Ops) -> float:
    return float(xp.eps**0.6)


def noise_in(xp: Ops, line: Array) -> Array:
    """Up to this size, an entry of the tableau's row or column may be a rounded zero."""
    return xp.maximum(least_pivot(xp), xp.eps**0.7 * xp.max_norm(line))


def reach(xp: Ops) -> float:
    """An entry starts within this distance of zero, if its bounds allow."""
    return float(xp.eps**-0.2)


class Part(NamedTuple):
    """The basic entries of v = (x, Ax), or the others."""

    number: Array
    value: Array
    lower: Array
    upper: Array

    def sides(self, xp: Ops) -> Array:
        at_upper = xp.where(self.value == self.upper, AT_UPPER, BETWEEN)
        return xp.where(self.value == self.lower, AT_LOWER, at_upper)

    def at(self, xp: Ops, place: Array) -> "Part":
        return Part(*(xp.take(vector, place) for vector in self))

    def holding(self, xp: Ops, place: Array, entry: "Part") -> "Part":
        return Part(*(xp.put(old, place, new) for old, new in zip(self, entry, strict=True)))

    def excess(self, xp: Ops, tolerance: Array) -> Array:
        excess = self.value - xp.clip(self.value, self.lower, self.upper)
        return xp.where(xp.abs(excess) > tolerance, excess, 0.0)


class Corner(NamedTuple):
    T: Matrix
    basics: Part
    # Their bounds may be artificial.
    nonbasics: Part
    z: Array

    @classmethod
    def of(
        cls, xp: Ops, data: Data, tableau: Tableau | None, side: Array, to_vertex: bool
    ) -> "Corner":
        """From the slack basis by default. With no near bound on its `side`, an entry is near 0."""
        form = data.form
        if tableau is None:
            tableau, z = Tableau.of(xp, form.A), form.x_of(form.cost)
            (lower, upper), limits = (
                [of(end) for end in form[2:]] for of in (form.x_of, form.s_of)
            )
        else:
            T, basic, nonbasic = tableau[:3]
            z = xp.take(form.cost, nonbasic) + T.T @ xp.take(form.cost, basic)
            (lower, upper), limits = (
                [xp.take(end, k) for end in form[2:]] for k in (nonbasic, basic)
            )
        value = xp.clip(xp.full(form.A.shape[1], 0.0), lower, upper)
        near_lower, near_upper = value - lower <= reach(xp), upper - value <= reach(xp)
        if to_vertex:
            value = xp.where(near_lower, lower, xp.where(near_upper, upper, value))
        value = xp.where(both(side == AT_UPPER, near_upper), upper, value)
        value = xp.where(both(side == AT_LOWER, near_lower), lower, value)
        parts = Part(tableau.basic, None, *limits), Part(tableau.nonbasic, None, lower, upper)
        return cls(tableau.T, *parts, z).resting_at(xp, data, value)

    def resting_at(self, xp: Ops, data: Data, value: Array) -> "Corner":
        """With these nonbasic values, and the basic ones that follow from them."""
        if data.anchor is None:
            return self.with_values(self.T @ value, value)
        basic, held = (xp.take(data.anchor.v, k.number) for k in (self.basics, self.nonbasics))
        # A much larger anchor would pass on its own rounding.
        unit = data.anchor.per_bound
        unit = xp.where(unit * xp.max_norm(held) <= _LARGEST_ANCHOR * xp.max_norm(value), unit, 0.0)
        return self.with_values(unit * basic + self.T @ (value - unit * held), value)

    def with_values(self, basic: Array, nonbasic: Array) -> "Corner":
        basics, nonbasics = (
            self.basics._replace(value=basic),
            self.nonbasics._replace(value=nonbasic),
        )
        return self._replace(basics=basics, nonbasics=nonbasics)

    def pivoted(
        self, xp: Ops, form: Stacked, pivot: Pivot, to_upper: Mask, price: Array, wanted: Mask
    ) -> "Corner":
        """Row i's entry leaves at that bound, and column j's enters at that reduced cost."""
        i, j, row, column = pivot
        per_pivot = xp.where(wanted, 1.0 / xp.take(row, j), 0.0)
        leaving, number = self.basics.at(xp, i), xp.take(self.nonbasics.number, j)
        bound = xp.where(to_upper, leaving.upper, leaving.lower)
        length = xp.where(wanted, (bound - leaving.value) * per_pivot, 0.0)
        value = xp.take(self.nonbasics.value, j) + length
        entering = Part(number, value, xp.take(form.lower, number), xp.take(form.upper, number))
        moved = self.basics._replace(value=self.basics.value + length * column)
        T, (i, j) = (
            exchange(xp, self.T, pivot, wanted),
            (xp.where(wanted, k, math.nan) for k in (i, j)),
        )
        z = xp.where(
            xp.arange(row.shape[-1]) == j, price * per_pivot, self.z - price * per_pivot * row
        )
        nonbasics = self.nonbasics.holding(xp, j, leaving._replace(value=bound))
        return Corner(T, moved.holding(xp, i, entering), nonbasics, z)

    def tableau(self, xp: Ops) -> Tableau:
        return Tableau.labelled(xp, self.T, self.basics.number, self.nonbasics.number)

    def values(self, xp: Ops) -> Array:
        """v."""
        return self.in_order(xp, self.nonbasics.value, self.basics.value)

    def codes(self, xp: Ops) -> Array:
        """The basis, as a `Solution` reports it."""
        held = self.nonbasics
        of_fixed = xp.where(self.z < 0.0, AT_UPPER, AT_LOWER)
        sides = xp.where(held.lower == held.upper, of_fixed, held.sides(xp))
        return self.in_order(xp, sides, xp.full(self.T.shape[0], BASIC))

    def in_order(self, xp: Ops, nonbasic: Array, basic: Array) -> Array:
        """As a vector like v."""
        order = xp.concat([self.nonbasics.number, self.basics.number])
        return xp.placed(xp.concat([nonbasic, basic]), order)


def devex(xp: Ops, weights: Array, place: Array, line: Array, wanted: Mask) -> Array:
    """Harris's estimates of squared norms, after a pivot at this place of the line."""
    pivot = xp.take(line, place)
    own = xp.where(wanted, xp.take(weights, place) / (pivot * pivot), 0.0)
    here = xp.arange(weights.shape[-1]) == xp.where(wanted, place, math.nan)
    return xp.where(here, xp.maximum(own, 1.0), xp.maximum(weights, line * line * own))
