"""A first tableau that members share: that of a given basis, or of the reference's optimal one.

It depends only on what they share, so every engine works it out once for many of them. Whatever
became of the reference member, its basis is one of their matrix.
"""

from dataclasses import dataclass

from lpx._core.primitives import FEW, Array, Ops
from lpx._lp.model import BASIC
from lpx._lp.scaling import Scaled
from lpx._methods.simplex import dual
from lpx._methods.simplex.answers import Anchor, SimplexData, corrected_x, corrected_y
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.start import (
    FirstBasis,
    basic_solution,
    cheaper_sides,
    preference_for,
    resting_values,
)


def resting_on(
    xp: Ops, data: SimplexData, basis: Basis, sides: Array, to_vertex: bool, z: Array = None
) -> BasicSolution:
    lower, upper = (xp.take(side, basis.nonbasic) for side in (data.form.lower, data.form.upper))
    return basic_solution(xp, data, basis, resting_values(xp, lower, upper, sides, to_vertex), z)


def preferred_values(
    xp: Ops, data: SimplexData, solution: BasicSolution, sides: Array, to_vertex: bool
) -> Array:
    """For dual steps, nonbasic variables flip to the bounds that their costs prefer."""
    _, lower, upper = solution.nonbasics
    sides = cheaper_sides(xp, solution.z, data.working.dual, sides)
    return resting_values(xp, lower, upper, sides, to_vertex)


def warm_solution(
    xp: Ops, data: SimplexData, basis: Basis, sides: Array, to_vertex: bool
) -> BasicSolution:
    solution = resting_on(xp, data, basis, sides, to_vertex)
    feasible = dual.choose_row(xp, solution.basics, 1.0, data.working.primal).excess == 0.0
    flipped = preferred_values(xp, data, solution, sides, to_vertex)
    return solution.moved_to(xp, xp.where(feasible, solution.nonbasics.value, flipped))


def shared_basis(xp: Ops, scaled: Scaled, codes: Array) -> Basis:
    with xp.only(True):
        return Basis.slack(xp, scaled.lp.A).preferring(xp, preference_for(xp, codes))


def _anchor(xp: Ops, member: Scaled, basis: Basis, to_vertex: bool) -> Anchor:
    """Zeros if it is not finite."""
    assert member.reference is not None
    # Members would inherit whatever was excused.
    data, factors = SimplexData.of(xp, member.reference), member.reference.factors
    data, form = data._replace(tolerances=data.tolerances._replace(tol=0.0)), data.form
    per_variable = form.lower, form.upper, member.reference.start.basis
    lower, upper, sides = (xp.take(vector, basis.nonbasic) for vector in per_variable)
    solution = basic_solution(xp, data, basis, resting_values(xp, lower, upper, sides, to_vertex))
    basic = xp.take(form.stack(xp, corrected_x(xp, data, solution)), basis.basic)
    v, y = (
        basis.joined(xp, solution.nonbasics.value, basic),
        corrected_y(xp, data, basis, True, 0.0),
    )
    prices = xp.where(solution.codes(xp) == BASIC, form.cost, form.prices(xp, y))
    usable = xp.isfinite(xp.max_norm(v) + xp.max_norm(prices) + xp.max_norm(y))
    ratios = (own / other for own, other in zip(member.factors, factors, strict=True))
    units = (xp.where(xp.isfinite(ratio), ratio, 0.0) for ratio in ratios)
    return Anchor(*(xp.where(usable, vector, 0.0) for vector in (v, y, prices)), *units)


@dataclass(frozen=True)
class WarmStart(FirstBasis):
    """From the reference's basis, or from `scaled.start.basis`, or from the one to the other."""

    # Whether each member copies the factor, or else keeps only its own few updates.
    copies_factor: bool = True
    # Whether members' x and y are found as changes to the reference's.
    anchored: bool = False
    title = "simplex from a basis"
    is_shared = True

    def most_pivots(self, rows: Array, columns: Array) -> Array:
        return super().most_pivots(rows, columns) if self.copies_factor else FEW * 0.9

    def usual_pivots(self, rows: int, columns: int) -> float:
        return 6.0

    def __call__(
        self, xp: Ops, scaled: Scaled, to_vertex: bool
    ) -> tuple[SimplexData, BasicSolution]:
        given, reference = scaled.start.basis, scaled.reference
        codes = reference.start.basis if reference else given
        basis = shared_basis(xp, scaled, codes)
        with xp.only(True):
            anchor = _anchor(xp, scaled, basis, to_vertex) if self.anchored else None
        basis = basis._replace(factor=basis.tableau.for_members(xp, self.copies_factor))
        if reference and given is not None:
            basis, codes = basis.preferring(xp, preference_for(xp, given)), given
        data = SimplexData.of(xp, scaled)._replace(anchor=anchor)
        return data, warm_solution(xp, data, basis, xp.take(codes, basis.nonbasic), to_vertex)
