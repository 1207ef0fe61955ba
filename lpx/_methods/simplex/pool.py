"""Which known basis a member should start from.

If only its bounds differ from the reference's, every known basis is dual feasible, and the optimal
one has the highest dual objective. If only its costs do, every known vertex is feasible, and the
optimal one costs least. If both do, or there are no costs, it takes the basis of the member whose
data is nearest.
"""

import math
from typing import NamedTuple

from lpx._core import doubled
from lpx._core.doubled import Doubled
from lpx._core.kept_bases import Query, Score
from lpx._core.primitives import Array, Ops
from lpx._lp.scaling import Scaled
from lpx._lp.tolerances import runaway
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.simplex.basic_solution import BasicSolution

BOUNDS, _COSTS, NEAREST = 1.0, 2.0, 3.0
_TIE = 1e-9


def _in_units(xp: Ops, scaled: Scaled, per_bound: Array, per_cost: Array) -> SlackForm:
    """A far bound stands in for an absent one."""
    form, far = SlackForm.of(xp, scaled.lp), runaway(xp)
    lower, upper = (xp.clip(per_bound * side, -far, far) for side in (form.lower, form.upper))
    return SlackForm(form.A, per_cost * form.cost, lower, upper)


def _dual_objective(xp: Ops, form: SlackForm, z: Array) -> Array:
    return xp.dot(z, xp.where(z > 0.0, form.lower, form.upper))


class Pool(NamedTuple):
    """A member and the reference, both in the latter's units."""

    member: SlackForm
    reference: SlackForm
    # The reference's answer, like v.
    v: Array
    z: Array
    per_bound: Array
    per_cost: Array

    @classmethod
    def of(cls, xp: Ops, scaled: Scaled) -> "Pool":
        typical = scaled.reference
        assert typical is not None
        units = [own / other for own, other in zip(typical.factors, scaled.factors, strict=True)]
        reference, (x, y, z, *_) = _in_units(xp, typical, 1.0, 1.0), typical.start
        v, z = reference.stack(xp, x), xp.concat([z, y])
        return cls(_in_units(xp, scaled, *units), reference, v, z, *units)

    def _changes(self, xp: Ops) -> tuple[Array, Array, Array, Array]:
        """Their kind, and those of the costs and of each bound."""
        pairs = zip(self.member[1:], self.reference[1:], strict=True)
        cost, lower, upper = (own - other for own, other in pairs)
        with_costs = xp.where(xp.some((lower != 0.0) | (upper != 0.0)), NEAREST, _COSTS)
        without = xp.where(xp.some(self.reference.cost != 0.0), BOUNDS, NEAREST)
        return xp.where(xp.some(cost != 0.0), with_costs, without), cost, lower, upper

    def kind(self, xp: Ops) -> Array:
        return self._changes(xp)[0]

    def query(self, xp: Ops) -> Query:
        kind, cost, lower, upper = self._changes(xp)
        of_bounds, together = kind == BOUNDS, cost + lower + upper
        score = xp.where(kind == _COSTS, -xp.dot(self.member.cost, self.v), 0.0)
        score = xp.where(of_bounds, _dual_objective(xp, self.member, self.z), score)
        # A reference with no optimum has zeros for its answer.
        is_optimal = xp.some((self.v != 0.0) | (self.z != 0.0))
        first, second = (xp.where(of_bounds, side, together) for side in (lower, upper))
        margin = _TIE * xp.abs(score)
        return Query(kind, first, second, xp.where(is_optimal, score, -math.inf), margin)

    def with_inherited_shifts(self, xp: Ops, form: SlackForm) -> SlackForm:
        """If refinement forgave the reference a conflict, a member with its bounds has the same."""
        own, n = self.reference, self.reference.A.shape[1]
        x = own.x_of(self.v)
        activity = doubled.product(xp, own.A, Doubled(x, 0.0 * x))
        below, above = (activity.minus(own.s_of(side)) for side in (own.lower, own.upper))
        shift = xp.minimum(below, 0.0) + xp.maximum(above, 0.0)
        is_forgiven = xp.some(
            xp.abs(shift) > 4.0 * xp.eps * (abs(own.A) @ xp.abs(x)) + xp.eps
        ) & xp.some(x != 0.0)
        unit = xp.where(is_forgiven & (self.kind(xp) == _COSTS), 1.0 / self.per_bound, 0.0)
        shift = unit * xp.concat([xp.full(n, 0.0), shift])
        return form._replace(lower=form.lower + shift, upper=form.upper + shift)

    def score(self, xp: Ops, optimum: BasicSolution, y: Array, tolerance: Array) -> Score:
        kind, cost, lower, upper = self._changes(xp)
        z = optimum.basis.joined(xp, xp.where(xp.abs(optimum.z) > tolerance, optimum.z, 0.0), 0.0)
        z = self.per_cost * xp.concat([self.member.x_of(z), y])
        v = self.per_bound * optimum.values(xp)
        together = cost + lower + upper

        def by_kind(of_bounds: Array, of_costs: Array, of_both: Array) -> Array:
            return xp.where(kind == BOUNDS, of_bounds, xp.where(kind == _COSTS, of_costs, of_both))

        at_reference = _dual_objective(xp, self.reference, z), -xp.dot(self.reference.cost, v)
        constant = by_kind(*at_reference, -0.5 * xp.dot(together, together))
        return Score(kind, by_kind(z, -v, together), constant)
