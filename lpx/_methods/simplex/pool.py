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
from lpx._lp.model import LP
from lpx._lp.scaling import Same, Scaled
from lpx._lp.tolerances import runaway
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.simplex.basic_solution import BasicSolution

BOUNDS, _COSTS, NEAREST = 1.0, 2.0, 3.0
_TIE = 1e-9
# A query's two vectors, and the reference's score.
_Terms = tuple[Array, Array, Array]


def _in_units(xp: Ops, form: SlackForm, per_bound: Array, per_cost: Array) -> SlackForm:
    """A far bound stands in for an absent one."""
    far = runaway(xp)
    lower, upper = (xp.clip(per_bound * side, -far, far) for side in (form.lower, form.upper))
    return SlackForm(form.A, per_cost * form.cost, lower, upper)


def _kind(xp: Ops, same: Same, reference: LP) -> Array:
    without = xp.where(xp.some(reference.c != 0.0), BOUNDS, NEAREST)
    return xp.where(same.costs, without, xp.where(same.bounds, _COSTS, NEAREST))


def _with_inherited_shifts(xp: Ops, own: LP, reference: LP, x: Array, unit: Array) -> LP:
    """If refinement forgave the reference a conflict, a member with its bounds has the same."""
    A, rows = reference.A, reference.rows
    activity = doubled.product(xp, A, Doubled(x, 0.0 * x))
    shift = xp.minimum(activity.minus(rows.lower), 0.0) + xp.maximum(
        activity.minus(rows.upper), 0.0
    )
    rounding = 4.0 * xp.eps * (abs(A) @ xp.abs(x)) + xp.eps
    is_forgiven = xp.some(xp.abs(shift) > rounding) & xp.some(x != 0.0)
    return own._replace(rows=own.rows.minus(xp.where(is_forgiven, -unit, 0.0) * shift))


def _dual_objective(xp: Ops, form: SlackForm, z: Array) -> Array:
    return xp.dot(z, xp.where(z > 0.0, form.lower, form.upper))


class Pool(NamedTuple):
    """A member, in its own units, and the reference."""

    form: SlackForm
    reference: SlackForm
    # The reference's answer, like v.
    v: Array
    z: Array
    # To the reference's units.
    per_bound: Array
    per_cost: Array
    # Of what differs.
    kind: Array

    @classmethod
    def of(cls, xp: Ops, scaled: Scaled, inherits_shifts: bool = False) -> "Pool":
        typical, lp = scaled.reference, scaled.lp
        assert typical is not None
        units = [own / other for own, other in zip(typical.factors, scaled.factors, strict=True)]
        kind, (x, y, z, *_) = _kind(xp, scaled.same, typical.lp), typical.start
        if inherits_shifts:
            unit = xp.where(kind == _COSTS, 1.0 / units[0], 0.0)
            lp = _with_inherited_shifts(xp, lp, typical.lp, x, unit)
        reference = _in_units(xp, SlackForm.of(xp, typical.lp), 1.0, 1.0)
        v, z = reference.stack(xp, x), xp.concat([z, y])
        return cls(SlackForm.of(xp, lp), reference, v, z, units[0], units[1], kind)

    def _changes(self, xp: Ops) -> tuple[SlackForm, Array, Array, Array]:
        """The member in the reference's units, and the changes of each bound and of all data."""
        member = _in_units(xp, self.form, self.per_bound, self.per_cost)
        cost, lower, upper = (a - b for a, b in zip(member[1:], self.reference[1:], strict=True))
        return member, lower, upper, cost + xp.where(self.kind == _COSTS, 0.0, lower + upper)

    def query(self, xp: Ops) -> Query:
        def of_bounds(unset: _Terms) -> _Terms:
            member, lower, upper, _ = self._changes(xp)
            return lower, upper, _dual_objective(xp, member, self.z)

        def of_others(unset: _Terms) -> _Terms:
            member, _, _, together = self._changes(xp)
            score = xp.where(self.kind == _COSTS, -xp.dot(member.cost, self.v), 0.0)
            return together, together, score

        terms = xp.unset(self.form.size), xp.unset(self.form.size), xp.unset(1)
        terms = xp.when(self.kind == BOUNDS, of_bounds, terms)
        first, second, score = xp.when(self.kind != BOUNDS, of_others, terms)
        # A reference with no optimum has zeros for its answer.
        is_optimal = xp.some((self.v != 0.0) | (self.z != 0.0))
        margin = _TIE * xp.abs(score)
        return Query(self.kind, first, second, xp.where(is_optimal, score, -math.inf), margin)

    def score(self, xp: Ops, optimum: BasicSolution, y: Array, tolerance: Array) -> Score:
        kind = self.kind

        def of_bounds(unset: Score) -> Score:
            # Others take z for their costs, so it is found afresh, and errors do not add up.
            z = self.form.x_of(self.form.cost) - self.form.A.T @ y
            z = self.per_cost * xp.concat([xp.where(xp.abs(z) > tolerance, z, 0.0), y])
            return Score(kind, z, _dual_objective(xp, self.reference, z))

        def of_costs(unset: Score) -> Score:
            v = self.per_bound * optimum.values(xp)
            return Score(kind, -v, -xp.dot(self.reference.cost, v))

        def of_both(unset: Score) -> Score:
            together = self._changes(xp)[-1]
            return Score(kind, together, -0.5 * xp.dot(together, together))

        score = Score(kind, xp.unset(self.form.size), xp.unset(1))
        for own, step in (BOUNDS, of_bounds), (_COSTS, of_costs), (NEAREST, of_both):
            score = xp.when(kind == own, step, score)
        return score
