"""Where the nonbasic variables rest, and the bound shifts that forgive a slight conflict."""

import math
from typing import NamedTuple

from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.simplex.basic_solution import BasicSolution, Variables
from lpx._methods.simplex.state import Violation


class ShiftedBounds(NamedTuple):
    """Vectors like v."""

    # The basis's codes. A superbasic variable rests at zero.
    side: Array
    # How far each bound has been moved outwards.
    below: Array
    above: Array

    @classmethod
    def unshifted(cls, xp: Ops, side: Array) -> "ShiftedBounds":
        return cls(side, *[xp.full(side.shape[-1], 0.0)] * 2)

    def resting(self, xp: Ops, form: SlackForm) -> Doubled:
        def by_side(at_lower: Array, at_upper: Array) -> Array:
            other = xp.where(self.side == AT_UPPER, at_upper, 0.0)
            return xp.where(self.side == AT_LOWER, at_lower, other)

        bound = by_side(form.lower, form.upper)
        return Doubled(bound, 0.0 * bound).plus(by_side(-self.below, self.above))

    def seen_from(self, xp: Ops, form: SlackForm, v: Doubled) -> Variables:
        """The correction's variables: zero, with the moves that would reach each bound."""
        lower = xp.where(self.side == AT_LOWER, 0.0, -v.minus(form.lower) - self.below)
        upper = xp.where(self.side == AT_UPPER, 0.0, self.above - v.minus(form.upper))
        return Variables(xp.full(form.size, 0.0), lower, upper)

    def following(self, xp: Ops, correction: BasicSolution) -> "ShiftedBounds":
        return self._replace(
            side=correction.basis.joined(xp, correction.nonbasics.sides(xp), BASIC)
        )

    def codes(self, xp: Ops, form: SlackForm, z: Array) -> Array:
        """The basis, as a `Solution` reports it."""
        fixed = (form.lower == form.upper) & (self.side != BASIC)
        return xp.where(fixed, xp.where(z < 0.0, AT_UPPER, AT_LOWER), self.side)

    def is_vertex(self, xp: Ops, form: SlackForm) -> Mask:
        free = (form.lower == -math.inf) & (form.upper == math.inf)
        return xp.every((xp.abs(self.side) <= 1.0) | free)

    def forgiving(
        self,
        xp: Ops,
        form: SlackForm,
        correction: BasicSolution,
        violation: Violation,
        row: Array,
        allowance: Array,
    ) -> tuple["ShiftedBounds", Array]:
        """Spread a violation that no pivot mends over its row's bounds, and give what is left.

        Each bound moves by the same share of what remains of its allowance. Rows move before
        columns do, so that x keeps within its own bounds if it can.
        """
        (i, excess), (value, lower, upper) = violation, correction.nonbasics
        (m, n), sign = form.A.shape, xp.where(excess > 0.0, 1.0, -1.0)
        flip = xp.where(sign * row > 0.0, lower, upper) - value
        # A variable that could mend it alone has too small a pivot, and takes no part.
        row = xp.where(xp.abs(row * flip) <= xp.abs(excess), sign * row, 0.0)
        left = xp.abs(excess) + xp.total(xp.where(row == 0.0, 0.0, row * flip))
        # What a shift of each bound would remove. It is positive for a lower one.
        rate = correction.basis.joined(xp, row, xp.where(xp.arange(m) == i, -sign, 0.0))
        room = xp.maximum(allowance - xp.where(rate > 0.0, self.below, self.above), 0.0)
        by_columns, by_rows = (xp.total(of(xp.abs(rate) * room)) for of in (form.x_of, form.s_of))

        def share(wanted: Array, available: Array) -> Array:
            return xp.where(wanted > 0.0, xp.minimum(wanted / available, 1.0), 0.0)

        wanted = (1.0 + xp.root_eps) * left
        shares = share(wanted - by_rows, by_columns), share(wanted, by_rows)
        more = room * xp.concat([xp.spread(shares[0], n), xp.spread(shares[1], m)])
        side = xp.where(rate > 0.0, AT_LOWER, AT_UPPER)
        shifted = ShiftedBounds(
            xp.where((rate == 0.0) | (self.side == BASIC), self.side, side),
            xp.where(rate > 0.0, self.below + more, self.below),
            xp.where(rate < 0.0, self.above + more, self.above),
        )
        return shifted, left - (by_rows + by_columns)


def excusing(xp: Ops, variables: Variables, error: Array) -> Variables:
    """A correction's variables, with no violation where it is within this error."""
    value, lower, upper = variables
    lower = xp.where(lower <= error, xp.minimum(lower, 0.0), lower)
    return Variables(value, lower, xp.where(upper >= -error, xp.maximum(upper, 0.0), upper))
