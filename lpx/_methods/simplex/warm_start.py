"""A first tableau that members share: that of a given basis, or of the reference's optimal one.

It depends only on what they share, so every engine works it out once for many of them. Whatever
became of the reference member, its basis is one of their matrix.
"""

from dataclasses import dataclass

from lpx._core.primitives import Array, Ops
from lpx._lp.scaling import Scaled
from lpx._methods.simplex import dual
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.start import (
    FirstBasis,
    basic_solution,
    cheaper_sides,
    preference_for,
    resting_values,
)

# More would wear the tableau, and cost more than the next method does.
_MOST_PIVOTS = 460.0


def warm_solution(
    xp: Ops, data: SimplexData, basis: Basis, sides: Array, to_vertex: bool
) -> BasicSolution:
    """If it is infeasible, variables flip to the bounds that their costs prefer, for dual steps."""
    lower, upper = (xp.take(side, basis.nonbasic) for side in (data.form.lower, data.form.upper))
    value = resting_values(xp, lower, upper, sides, to_vertex)
    solution = basic_solution(xp, data, basis, value)
    feasible = dual.choose_row(xp, solution.basics, 1.0, data.working.primal).excess == 0.0
    sides = cheaper_sides(xp, solution.z, data.working.dual, sides)
    return solution.moved_to(
        xp, xp.where(feasible, value, resting_values(xp, lower, upper, sides, to_vertex))
    )


@dataclass(frozen=True)
class WarmStart(FirstBasis):
    """From the reference's basis, or from `scaled.start.basis`, or from the one to the other."""

    title = "simplex from a basis"
    is_shared = True

    def most_pivots(self, rows: Array, columns: Array) -> Array:
        return _MOST_PIVOTS

    def usual_pivots(self, rows: int, columns: int) -> float:
        return 6.0

    def __call__(
        self, xp: Ops, scaled: Scaled, to_vertex: bool
    ) -> tuple[SimplexData, BasicSolution]:
        given, reference = scaled.start.basis, scaled.reference
        codes = reference.start.basis if reference else given
        with xp.only(True):
            basis = Basis.slack(xp, scaled.lp.A).preferring(xp, preference_for(xp, codes))
        basis = basis._replace(factor=basis.tableau.without_noise(xp))
        if reference and given is not None:
            basis, codes = basis.preferring(xp, preference_for(xp, given)), given
        data = SimplexData.of(xp, scaled)
        return data, warm_solution(xp, data, basis, xp.take(codes, basis.nonbasic), to_vertex)
