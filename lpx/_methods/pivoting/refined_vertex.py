"""What refinement knows at one basis, and how that is made fit for certification."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import AT_LOWER, AT_UPPER
from lpx._lp.standards import noise_share
from lpx._methods.algebra.refined_basis import RefinedBasis
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.algebra.tableau import Tableau
from lpx._methods.pivoting import allowances
from lpx._methods.pivoting.allowances import Data, Give


class Position(NamedTuple):
    """A basis, of the problem as refinement has so far amended it."""

    tableau: Tableau
    # Where each held entry rests. BETWEEN is at zero.
    side: Array
    give: Give
    # Larger costs are cut to this for as long as none of them is paid.
    ceiling: Array
    # Whether noise, and the rounding of large costs, are passed over, as they are to judge a ray.
    noisy: Mask

    def resting(self, xp: Ops, form: Stacked) -> Doubled:
        def by_side(at_lower: Array, at_upper: Array) -> Array:
            other = xp.where(self.side == AT_UPPER, at_upper, 0.0)
            return xp.where(self.side == AT_LOWER, at_lower, other)

        bound = by_side(form.lower, form.upper)
        return Doubled(bound, 0.0 * bound).plus(by_side(-self.give.below, self.give.above))

    def cut(self, xp: Ops, form: Stacked) -> Mask:
        return xp.abs(form.cost) > self.ceiling


class Vertex(NamedTuple):
    v: Doubled
    # The moves that would take each entry to its bounds.
    to_lower: Array
    to_upper: Array
    # Each entry's own allowance, and the violation that all of them together explain.
    own: Array
    slack: Array
    # The gradient of the sum of the violations, or else of the objective.
    gradient: Array
    feasible: Mask
    # Its multipliers, with their allowances likewise.
    z: Doubled
    own_cost: Array
    noise: Array
    sound: Mask

    @classmethod
    def at(cls, xp: Ops, data: Data, position: Position, basis: RefinedBasis) -> "Vertex":
        form, held, side = data.form, position.tableau.held, position.side
        v, sound = basis.extended(position.resting(xp, form))
        to_lower = xp.where(
            held & (side == AT_LOWER), 0.0, -v.minus(form.lower) - position.give.below
        )
        to_upper = xp.where(
            held & (side == AT_UPPER), 0.0, position.give.above - v.minus(form.upper)
        )
        own = allowances.of_point(xp, data, v.high)
        slack = basis.primal_doubt(own)
        violations = xp.where(to_upper < -slack, 1.0, xp.where(to_lower > slack, -1.0, 0.0))
        feasible = xp.max_norm(violations) == 0.0
        costs = xp.clip(form.cost, -position.ceiling, position.ceiling)
        gradient = xp.where(feasible, costs, violations)
        z, priced = basis.reduced(gradient)
        own_cost = allowances.of_multipliers(xp, data, gradient, z.high, feasible, position.noisy)
        noise = basis.dual_doubt(own_cost)
        sound = sound & priced
        return cls(v, to_lower, to_upper, own, slack, gradient, feasible, z, own_cost, noise, sound)

    def violation(self, xp: Ops) -> Array:
        amounts = xp.maximum(self.to_lower, -self.to_upper)
        return xp.total(xp.where(~self.feasible & (self.gradient != 0.0), amounts, 0.0))

    def to_cheapest(self, xp: Ops, form: Stacked) -> Array:
        return xp.where(form.cost > 0.0, self.to_lower, self.to_upper)

    def point(self, xp: Ops, form: Stacked, position: Position, basis: RefinedBasis) -> Doubled:
        """v, with what it violates, and any rounding that pays a penalty, shared among the rows."""
        cheapest = self.to_cheapest(xp, form)
        unpaid = position.cut(xp, form) & (xp.abs(cheapest) <= self.slack)
        least, most = (xp.where(unpaid, cheapest, side) for side in (self.to_lower, self.to_upper))
        move = basis.primal_relief(self.own, least, most)
        near = 2.0 * xp.eps**0.5 * self.slack + self.own
        at_lower = xp.where(unpaid, form.cost > 0.0, self.to_lower - move >= -near)
        snapped = (unpaid | at_lower | (self.to_upper - move <= near)) & ~position.tableau.held
        bound = position._replace(side=xp.where(at_lower, AT_LOWER, AT_UPPER)).resting(xp, form)
        return xp.select(snapped, bound, self.v.plus(move))

    def duals(self, xp: Ops, form: Stacked, basis: RefinedBasis) -> Doubled:
        """y, with the multipliers' wrong signs shared among the basic costs."""
        may_be_negative, may_be_positive = self.to_upper <= 0.0, self.to_lower >= 0.0
        z = _within_signs(
            xp,
            self.z,
            self.noise,
            may_be_negative,
            may_be_positive,
            lambda least, most: basis.dual_relief(self.own_cost, least, most),
        )
        return Doubled(form.s_of(z.high - self.gradient), form.s_of(z.low))


def ray_along(xp: Ops, data: Data, basis: RefinedBasis, edge: Doubled) -> Doubled:
    """The edge, with its moves towards finite bounds shared among the rows."""
    form, own = data.form, allowances.of_direction(xp, data, edge.high)
    ray = _within_signs(
        xp,
        edge,
        basis.primal_doubt(own),
        form.lower == -math.inf,
        form.upper == math.inf,
        lambda least, most: basis.primal_relief(own, least, most),
    )
    return Doubled(*map(form.x_of, ray))


def _within_signs(
    xp: Ops,
    vector: Doubled,
    doubt: Array,
    may_be_negative: Mask,
    may_be_positive: Mask,
    relief: Callable[[Array, Array], Array],
) -> Doubled:
    """Rounded zeros become true ones too, since a sum of nothing else would not vanish."""
    value = vector.high
    zero = xp.abs(value) <= xp.minimum(doubt, noise_share(xp) * xp.max_norm(value))
    least = xp.where(may_be_negative & ~zero, -math.inf, -value)
    most = xp.where(may_be_positive & ~zero, math.inf, -value)
    moved = vector.plus(relief(least, most))
    kept = ~zero & xp.where(moved.high < 0.0, may_be_negative, may_be_positive)
    kept = kept & (xp.abs(moved.high) > 2.0 * xp.eps**0.5 * doubt)
    return Doubled(*(xp.where(kept, part, 0.0) for part in moved))
