"""A first basis that members share: a given one, or the optimal one of a reference member.

It depends only on what they share, so every engine works it out once for many of them. Whatever
becomes of the reference member, its basis is one of their matrix.
"""

from dataclasses import dataclass

from lpx._core.primitives import FEW, Array, Ops
from lpx._lp.model import BASIC, Start
from lpx._lp.scaling import Scaled
from lpx._methods.base import AnyAlgorithm
from lpx._methods.simplex import dual, phases
from lpx._methods.simplex.answers import Anchor, SimplexData, corrected_x, corrected_y
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.start import (
    FirstBasis,
    SlackBasis,
    basic_solution,
    cheaper_sides,
    crash,
    preference_for,
    resting_values,
)


@dataclass(frozen=True)
class Reference:
    """How the reference member is solved."""

    # Thousands of pivots would wear a factor out, so on a large model this method finds the basis.
    guide: AnyAlgorithm | None = None
    # Whether members' x and y are found as changes to the reference's.
    anchored: bool = False

    def solved(
        self, xp: Ops, member: Scaled, to_vertex: bool
    ) -> tuple[Basis, Array, Anchor | None]:
        """Its basis, the sides of the nonbasic variables, and an anchor in the member's units."""
        scaled = member.reference
        assert scaled is not None
        data, solution = SlackBasis()(xp, scaled, to_vertex)
        form, sizes = data.form, [*map(xp.number, data.form.A.shape)]
        if guide := self.guide:
            fixed, state = guide.init(xp, scaled)
            state = guide.iterate(xp, fixed, state, xp.array(guide.iteration_limit(*sizes)))[0]
            x, y = guide.answer(xp, fixed, state)[:2]
            basis, v = crash(xp, form, Start(x, y, scaled.lp.c - form.A.T @ y))
            sides = basic_solution(xp, data, basis, xp.take(v, basis.nonbasic)).nonbasics.sides(xp)
            solution = _warm(xp, data, basis, sides, to_vertex)
        state, limit = phases.begin(xp, data.working, solution), SlackBasis().most_pivots(*sizes)
        solution = phases.run(xp, data.working, form.cost, state, limit, False).solution
        if not self.anchored:
            return solution.basis, solution.nonbasics.sides(xp), None
        if not guide:
            # Elimination straight to the same basis errs far less than the way there did.
            basis = Basis.slack(xp, form.A).preferring(xp, preference_for(xp, solution.codes(xp)))
            solution = basic_solution(xp, data, basis, xp.take(solution.values(xp), basis.nonbasic))
        ratios = (own / other for own, other in zip(member.factors, scaled.factors, strict=True))
        units = (xp.where(xp.isfinite(ratio), ratio, 0.0) for ratio in ratios)
        anchor = Anchor(*_exact_answer(xp, data, solution), *units)
        return solution.basis, solution.nonbasics.sides(xp), anchor


def _exact_answer(xp: Ops, data: SimplexData, solution: BasicSolution) -> list[Array]:
    """v, y and Kᵀy, or zeros if they are not finite."""
    form, basis = data.form, solution.basis
    # Members would inherit whatever was excused.
    data = data._replace(tolerances=data.tolerances._replace(tol=0.0))
    basic = xp.take(form.stack(xp, corrected_x(xp, data, solution)), basis.basic)
    v, y = (
        basis.joined(xp, solution.nonbasics.value, basic),
        corrected_y(xp, data, basis, True, 0.0),
    )
    prices = xp.where(solution.codes(xp) == BASIC, form.cost, form.prices(xp, y))
    usable = xp.isfinite(xp.max_norm(v) + xp.max_norm(prices) + xp.max_norm(y))
    return [xp.where(usable, vector, 0.0) for vector in (v, y, prices)]


def _warm(xp: Ops, data: SimplexData, basis: Basis, sides: Array, to_vertex: bool) -> BasicSolution:
    """If it is infeasible, variables flip to the bounds that their costs prefer, for dual steps."""
    lower, upper = (xp.take(side, basis.nonbasic) for side in (data.form.lower, data.form.upper))
    solution = basic_solution(
        xp, data, basis, value := resting_values(xp, lower, upper, sides, to_vertex)
    )
    feasible = dual.choose_row(xp, solution.basics, 1.0, data.working.primal).excess == 0.0
    sides = cheaper_sides(xp, solution.z, data.working.dual, sides)
    return solution.moved_to(
        xp, xp.where(feasible, value, resting_values(xp, lower, upper, sides, to_vertex))
    )


@dataclass(frozen=True)
class WarmStart(FirstBasis):
    """From the reference's basis, or from `scaled.start.basis`, or from the one to the other."""

    reference: Reference | None
    # Whether each member copies the factor, or else keeps only its own few updates.
    copies_factor: bool
    title = "simplex from a basis"
    is_shared = True

    def most_pivots(self, rows: Array, columns: Array) -> Array:
        return FEW * 0.9

    def usual_pivots(self, rows: int, columns: int) -> float:
        return 6.0

    def __call__(
        self, xp: Ops, scaled: Scaled, to_vertex: bool
    ) -> tuple[SimplexData, BasicSolution]:
        given, anchor = scaled.start.basis, None
        with xp.only(True):
            if self.reference:
                basis, sides, anchor = self.reference.solved(xp, scaled, to_vertex)
            else:
                basis = Basis.slack(xp, scaled.lp.A).preferring(xp, preference_for(xp, given))
        basis = basis._replace(factor=basis.factor.dense().for_members(xp, self.copies_factor))
        if given is not None:
            basis = basis.preferring(xp, preference_for(xp, given)) if self.reference else basis
            sides = xp.take(given, basis.nonbasic)
        data = SimplexData.of(xp, scaled)._replace(anchor=anchor)
        return data, _warm(xp, data, basis, sides, to_vertex)
