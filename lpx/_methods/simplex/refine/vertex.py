"""What refinement knows at one basis, and how that is made fit for certification."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC
from lpx._lp.tolerances import noise_share
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.simplex import dual
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basic_solution import Variables
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.refine import rounding
from lpx._methods.simplex.refine.bounds import ShiftedBounds, excusing
from lpx._methods.simplex.refine.solves import RefinedSolves
from lpx._methods.simplex.state import Violation


class Position(NamedTuple):
    """A basis, of the problem as refinement has so far amended it."""

    basis: Basis
    bounds: ShiftedBounds
    # Larger costs are cut to this for as long as none of them is paid.
    ceiling: Array
    # Whether rounding in the costs is judged leniently, as it is before a ray is believed.
    lenient: Mask
    # The share of a variable's error by which it may pass a bound.
    excused: Array

    def costs(self, xp: Ops, form: SlackForm) -> Array:
        return xp.clip(form.cost, -self.ceiling, self.ceiling)

    def cut(self, xp: Ops, form: SlackForm) -> Mask:
        return xp.abs(form.cost) > self.ceiling


class Vertex(NamedTuple):
    """Its vectors are like v. An error is what the rounding of all the data could explain."""

    v: Doubled
    correction: Variables
    rounding: Array
    error: Array
    violation: Violation
    # The gradient of that violation, or of the objective if there is none, and its reduced costs.
    gradient: Array
    z: Doubled
    z_rounding: Array
    z_error: Array
    sound: Mask

    @classmethod
    def at(cls, xp: Ops, data: SimplexData, position: Position, solves: RefinedSolves) -> "Vertex":
        form, basic = data.form, position.basis.basic
        v, sound = solves.ftran(position.bounds.resting(xp, form))
        correction, own = (
            position.bounds.seen_from(xp, form, v),
            rounding.of_point(xp, data, v.high),
        )
        error = solves.primal_error(own)
        basics = excusing(xp, correction, position.excused * error).at(xp, basic)
        violation = dual.choose_row(xp, basics, 1.0, 0.0)
        feasible, sign = violation.excess == 0.0, xp.where(violation.excess > 0.0, 1.0, -1.0)
        of_violation = xp.where(xp.arange(form.size) == xp.take(basic, violation.i), sign, 0.0)
        gradient = xp.where(feasible, position.costs(xp, form), of_violation)
        z, priced = solves.btran(gradient)
        z_own = rounding.of_multipliers(xp, data, gradient, z.high, feasible, position.lenient)
        z_error = solves.dual_error(z_own)
        return cls(
            v, correction, own, error, violation, gradient, z, z_own, z_error, sound & priced
        )

    def significant_z(self, xp: Ops) -> Array:
        return xp.where(xp.abs(self.z.high) > self.z_error, self.z.high, 0.0)

    def to_cheapest(self, xp: Ops, form: SlackForm) -> Array:
        return xp.where(form.cost > 0.0, self.correction.lower, self.correction.upper)

    def point(self, xp: Ops, form: SlackForm, position: Position, solves: RefinedSolves) -> Doubled:
        """v, with what it violates, and any rounding that pays a penalty, shared among the rows."""
        cheapest, (_, to_lower, to_upper) = self.to_cheapest(xp, form), self.correction
        unpaid = position.cut(xp, form) & (xp.abs(cheapest) <= self.error)
        least, most = (xp.where(unpaid, cheapest, side) for side in (to_lower, to_upper))
        move = solves.primal_move(self.rounding, least, most)
        near, bounds = 2.0 * xp.root_eps * self.error + self.rounding, position.bounds
        at_lower = xp.where(unpaid, form.cost > 0.0, to_lower - move >= -near)
        snapped = (unpaid | at_lower | (to_upper - move <= near)) & (bounds.side == BASIC)
        bound = bounds._replace(side=xp.where(at_lower, AT_LOWER, AT_UPPER)).resting(xp, form)
        return xp.select(snapped, bound, self.v.plus(move))

    def duals(self, xp: Ops, form: SlackForm, solves: RefinedSolves) -> Doubled:
        """y, with the multipliers' wrong signs shared among the basic costs."""
        # At an optimum a multiplier needs an active bound. In a certificate any finite one will do.
        far = xp.where(self.violation.excess == 0.0, 0.0, xp.huge**2)
        z = _within_signs(
            xp,
            self.z,
            self.z_error,
            self.correction.upper <= far,
            self.correction.lower >= -far,
            lambda least, most: solves.dual_move(self.z_rounding, least, most),
        )
        return Doubled(form.s_of(z.high - self.gradient), form.s_of(z.low))


def ray_along(xp: Ops, data: SimplexData, solves: RefinedSolves, edge: Doubled) -> Doubled:
    """The edge, with its moves towards finite bounds shared among the rows."""
    form, own = data.form, rounding.of_direction(xp, data, edge.high)
    ray = _within_signs(
        xp,
        edge,
        solves.primal_error(own),
        form.lower == -math.inf,
        form.upper == math.inf,
        lambda least, most: solves.primal_move(own, least, most),
    )
    return Doubled(*map(form.x_of, ray))


def _within_signs(
    xp: Ops,
    vector: Doubled,
    error: Array,
    may_be_negative: Mask,
    may_be_positive: Mask,
    move: Callable[[Array, Array], Array],
) -> Doubled:
    """Rounded zeros become true ones too, since a sum of nothing else would not vanish."""
    value = vector.high
    zero = xp.abs(value) <= xp.minimum(error, noise_share(xp) * xp.max_norm(value))
    least = xp.where(may_be_negative & ~zero, -math.inf, -value)
    most = xp.where(may_be_positive & ~zero, math.inf, -value)
    moved = vector.plus(move(least, most))
    kept = ~zero & xp.where(moved.high < 0.0, may_be_negative, may_be_positive)
    kept = kept & (xp.abs(moved.high) > 2.0 * xp.root_eps * error)
    return Doubled(*(xp.where(kept, part, 0.0) for part in moved))
