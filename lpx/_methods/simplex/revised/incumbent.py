"""An earlier member's point that meets this member's bounds gives dual steps an objective cutoff.

Once the dual objective reaches that point's cost, the duals prove it optimal. In a degenerate model
that is long before their own basis is feasible.
"""

import math
from typing import NamedTuple

from lpx._core.kept_bases import SparseFactor
from lpx._core.primitives import Array, Mask, Ops, both
from lpx._lp.model import BASIC, Answer
from lpx._methods.simplex import primal
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.pool import BOUNDS, Pool
from lpx._methods.simplex.state import SimplexState

# Of the gap that a proof allows. The rest is left for rounding.
_GAP_SHARE = 0.01


def keeping(xp: Ops, pool: Pool, factor: SparseFactor, v: Array, is_optimal: Mask) -> SparseFactor:
    """Others compare only their own changes with it, so it must meet the reference's bounds."""
    v, own = pool.per_bound * xp.clip(v, pool.form.lower, pool.form.upper), pool.reference
    is_within = xp.every((v >= own.lower) & (v <= own.upper))
    is_usable = both(is_optimal, pool.kind == BOUNDS) & is_within
    return factor.keeping(v, xp.where(is_usable, xp.dot(own.cost, v), math.inf))


class Incumbent(NamedTuple):
    x: Array
    # Infinite if there is none, and x is then unset.
    cost: Array

    @classmethod
    def none(cls, xp: Ops, pool: Pool) -> "Incumbent":
        return cls(xp.unset(pool.form.A.shape[1]), xp.full(1, math.inf))

    @classmethod
    def of(
        cls, xp: Ops, data: SimplexData, pool: Pool, factor: SparseFactor, wanted: Mask
    ) -> "Incumbent":
        # A degenerate variable lies on its bound only to within this.
        form, noise = pool.form, xp.eps * data.tolerances.bounds.small

        def fetched(_: Incumbent) -> Incumbent:
            x = factor.point(number) / pool.per_bound
            return cls(x, xp.dot(form.x_of(form.cost), x))

        number = factor.incumbent(form.lower, form.upper, pool.per_bound, pool.per_bound * noise)
        return xp.when(wanted & (number > 0.0), fetched, cls.none(xp, pool))

    def is_met(self, xp: Ops, data: SimplexData, state: SimplexState) -> Mask:
        """By the true costs, since dual steps shift them."""
        basis, nonbasics, basics, _ = state.solution
        cost, tolerances = data.form.cost, data.tolerances

        def is_dual_feasible(_: Mask) -> Mask:
            z = basis.reduced_costs(xp, cost)
            return ~xp.some(primal.dual_infeasible(xp, nonbasics, z, data.working.dual))

        def has_no_gap(no: Mask) -> Mask:
            of_nonbasics, of_basics = basis.split(xp, cost)
            bound = xp.dot(of_nonbasics, nonbasics.value) + xp.dot(of_basics, basics.value)
            most = _GAP_SHARE * tolerances.tol * (xp.abs(self.cost) + tolerances.objective_floor)
            return xp.when(self.cost - bound <= most, is_dual_feasible, no)

        is_asked = (self.cost < math.inf) & (state.violation.excess != 0.0)
        return xp.when(is_asked, has_no_gap, xp.full(1, False))

    def in_place_of(self, xp: Ops, answer: Answer, wanted: Mask) -> Answer:
        """It then has no basis."""

        def replaced(old: tuple[Array, Array]) -> tuple[Array, Array]:
            return self.x, xp.full(old[1].shape[-1], BASIC)

        x, basis = xp.when(wanted, replaced, (answer.x, answer.basis))
        low = None if answer.x_low is None else xp.where(wanted, 0.0, answer.x_low)
        return answer._replace(x=x, x_low=low, basis=basis)
