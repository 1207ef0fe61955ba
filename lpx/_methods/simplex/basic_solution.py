"""A basic solution, with each vector in its basis's order, so that a pivot gathers nothing."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC, BETWEEN
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.tableau import Pivot

Update = Callable[[Basis, Ops, Pivot, Mask], Basis]


class Variables(NamedTuple):
    """The basic variables, or the nonbasic ones. One of those between its bounds is superbasic."""

    value: Array
    lower: Array
    upper: Array

    def at(self, xp: Ops, place: Array) -> "Variables":
        return Variables(*(xp.take(vector, place) for vector in self))

    def with_one(self, xp: Ops, place: Array, one: "Variables") -> "Variables":
        return Variables(*(xp.put(old, place, new) for old, new in zip(self, one, strict=True)))

    def sides(self, xp: Ops) -> Array:
        at_upper = xp.where(self.value == self.upper, AT_UPPER, BETWEEN)
        return xp.where(self.value == self.lower, AT_LOWER, at_upper)

    def at_a_vertex(self, xp: Ops) -> Array:
        """The nearer bound, or zero if there is none."""
        value, lower, upper = self
        bound = xp.where(value - lower <= upper - value, lower, upper)
        return xp.where(xp.isfinite(bound), bound, 0.0)


class BasicSolution(NamedTuple):
    basis: Basis
    nonbasics: Variables
    basics: Variables
    # The nonbasic variables' reduced costs.
    z: Array

    @classmethod
    def of(cls, xp: Ops, basis: Basis, variables: Variables, z: Array) -> "BasicSolution":
        """From vectors like v."""
        return cls(basis, variables.at(xp, basis.nonbasic), variables.at(xp, basis.basic), z)

    def with_values(self, nonbasic: Array, basic: Array) -> "BasicSolution":
        return self._replace(
            nonbasics=self.nonbasics._replace(value=nonbasic),
            basics=self.basics._replace(value=basic),
        )

    def moved_to(self, xp: Ops, value: Array) -> "BasicSolution":
        """With these nonbasic values. The factor is read only if any is new."""
        before, ftran = self.nonbasics.value, self.basis.factor.ftran
        basic = xp.when(
            xp.some(value != before), lambda old: old + ftran(value - before), self.basics.value
        )
        return self.with_values(value, basic)

    def pivoted(
        self, xp: Ops, pivot: Pivot, to_upper: Mask, price: Array, wanted: Mask, update: Update
    ) -> "BasicSolution":
        """Variable i leaves at that bound, and variable j enters at that reduced cost."""
        i, j, row, column = pivot
        per_pivot = xp.where(wanted, 1.0 / xp.take(row, j), 0.0)
        leaving, entering = self.basics.at(xp, i), self.nonbasics.at(xp, j)
        bound = xp.where(to_upper, leaving.upper, leaving.lower)
        length = xp.where(wanted, (bound - leaving.value) * per_pivot, 0.0)
        basics = self.basics._replace(value=self.basics.value + length * column)
        pair = leaving._replace(value=bound), entering._replace(value=entering.value + length)
        moved = self._replace(basics=basics)
        return moved.exchanged(xp, pivot, pair, price * per_pivot, wanted, update)

    def exchanged(
        self,
        xp: Ops,
        pivot: Pivot,
        pair: tuple[Variables, Variables],
        dual_step: Array,
        wanted: Mask,
        update: Update = Basis.updated,
    ) -> "BasicSolution":
        """The leaving and the entering variable change places, with the values in `pair`."""
        i, j = (xp.where(wanted, k, math.nan) for k in pivot[:2])
        row = pivot.row
        return BasicSolution(
            update(self.basis, xp, pivot, wanted),
            self.nonbasics.with_one(xp, j, pair[0]),
            self.basics.with_one(xp, i, pair[1]),
            xp.where(xp.arange(row.shape[-1]) == j, dual_step, self.z - dual_step * row),
        )

    def values(self, xp: Ops) -> Array:
        """v."""
        return self.basis.joined(xp, self.nonbasics.value, self.basics.value)

    def codes(self, xp: Ops) -> Array:
        """The basis, as a `Solution` reports it."""
        nonbasics, of_fixed = self.nonbasics, xp.where(self.z < 0.0, AT_UPPER, AT_LOWER)
        sides = xp.where(nonbasics.lower == nonbasics.upper, of_fixed, nonbasics.sides(xp))
        return self.basis.joined(xp, sides, BASIC)

    def is_vertex(self, xp: Ops) -> Mask:
        return xp.every(self.nonbasics.value == self.nonbasics.at_a_vertex(xp))
