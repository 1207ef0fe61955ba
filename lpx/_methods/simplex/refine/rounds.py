"""Refinement in a few rounds, each of which hands its correction to the two loops."""

from typing import Any, NamedTuple

from lpx._core.primitives import FEW, Array, Mask, Ops
from lpx._lp.model import BASIC, Answer
from lpx._methods.base import Judge, Verdict
from lpx._methods.simplex import dual, phases
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.refine import rounding
from lpx._methods.simplex.refine.bounds import ShiftedBounds, excusing
from lpx._methods.simplex.refine.solves import RefinedSolves
from lpx._methods.simplex.start import cheaper_sides, resting_values
from lpx._methods.simplex.state import noise_in
from lpx._methods.simplex.tableau import Pivot

_MOST_ROUNDS, _CORRECTIONS = 12.0, 2.0
# A new round starts from true costs and new weights, which ends a stall.
_STEPS_IN_A_ROUND, _MOST_STEPS = 150.0, 0.9 * FEW
# Of a row's allowance, this much is passed over and the rest may go to bound shifts.
_EXCUSED = 0.25
# In units of the data's rounding. Beside large multipliers, a smaller violation still matters.
_TOLERANCE = 0.02


class _Round(NamedTuple):
    basis: Basis
    bounds: ShiftedBounds
    steps: Array
    number: Array
    # On the answer before the round's steps.
    verdict: Any
    fails: Mask


def refine(
    xp: Ops,
    data: SimplexData,
    solution: BasicSolution,
    to_vertex: bool,
    judge: Judge[Verdict],
    failure: Verdict,
) -> tuple[Verdict, Array]:
    form, (m, n) = data.form, data.form.A.shape
    working = data.working._replace(primal=_TOLERANCE * xp.eps * data.tolerances.bounds.small)

    def one_round(before: _Round) -> _Round:
        basis, bounds = before[:2]
        solves = RefinedSolves(xp, form, basis, _CORRECTIONS)
        v, z = solves.ftran(bounds.resting(xp, form)).value, solves.btran(form.cost).value
        (x, x_low), (y, y_low) = map(form.x_of, v), map(form.s_of, z)
        codes, complete = (
            bounds.codes(xp, form, z.high),
            not to_vertex or bounds.is_vertex(xp, form),
        )
        verdict, fails = judge(Answer(x, y, None, None, codes, complete, x_low, y_low))

        allowance = rounding.allowances(xp, data, v.high)
        excused = xp.concat([xp.full(n, 0.0), _EXCUSED * form.s_of(allowance)])
        variables = excusing(xp, bounds.seen_from(xp, form, v), excused)
        correction = BasicSolution.of(xp, basis, variables, xp.take(z.high, basis.nonbasic))
        # Primal steps would stall where the model is degenerate, so bounds flip where they can.
        sides = cheaper_sides(xp, correction.z, working.dual, BASIC)
        flips = resting_values(
            xp, correction.nonbasics.lower, correction.nonbasics.upper, sides, False
        )
        state = phases.begin(xp, working, correction.moved_to(xp, flips))
        limit = xp.where(fails, xp.minimum(_MOST_STEPS - before.steps, _STEPS_IN_A_ROUND), 0.0)
        state = phases.run(xp, working, form.cost, state, limit, to_vertex)

        correction, bounds = state.solution, bounds.following(xp, state.solution)
        violation = dual.choose_row(xp, correction.basics, 1.0, working.primal)
        row = correction.basis.factor.row(violation.i)
        row = xp.where(xp.abs(row) > noise_in(xp, row), row, 0.0)
        shifted, left = bounds.forgiving(xp, form, correction, violation, row, allowance - excused)
        forgiven = (violation.excess != 0.0) & (left <= 0.0)
        idle = (state.steps == 0.0) & ~forgiven & (xp.max_norm(flips) == 0.0)
        return _Round(
            correction.basis,
            xp.select(forgiven, shifted, bounds),
            before.steps + state.steps,
            xp.where(idle, _MOST_ROUNDS, before.number + 1.0),
            verdict,
            fails,
        )

    # A loop would copy all the factor's room. An update by nothing copies just what is in use.
    zero, yes = xp.full(1, 0.0), xp.full(1, True)
    basis = solution.basis.updated(xp, Pivot(zero, zero, xp.full(n, 1.0), xp.full(m, 0.0)), ~yes)
    bounds = ShiftedBounds.unshifted(xp, basis.joined(xp, solution.nonbasics.sides(xp), BASIC))
    start = _Round(basis, bounds, zero, zero, failure, yes)
    last = xp.loop(lambda own: own.fails & (own.number < _MOST_ROUNDS), one_round, start)
    return last.verdict, last.steps
