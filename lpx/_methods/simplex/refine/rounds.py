"""Refinement in a few rounds, each of which hands its correction to the two loops."""

from typing import NamedTuple

from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import BASIC, Answer
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.simplex import dual, phases
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.refine import rounding
from lpx._methods.simplex.refine.bounds import ShiftedBounds, excusing
from lpx._methods.simplex.refine.solves import RefinedSolves
from lpx._methods.simplex.tableau import Pivot

_MOST_ROUNDS, _MOST_STEPS, _CORRECTIONS = 12.0, 150.0, 2.0
# Of a row's allowance, this much is passed over and the rest may go to bound shifts.
_EXCUSED = 0.25
# The correction's dual tolerance, as a share of the usual one.
_TIGHTER = 1e-3


class _Round(NamedTuple):
    basis: Basis
    bounds: ShiftedBounds
    # As they were before the round's steps.
    v: Doubled
    z: Doubled
    steps: Array
    number: Array
    settled: Mask


def refined_answer(
    xp: Ops, data: SimplexData, solution: BasicSolution, to_vertex: bool
) -> tuple[Answer, Array]:
    """And the steps that it took."""
    form, (m, n) = data.form, data.form.A.shape
    tight = WorkingTolerances(
        2.0 * xp.eps * data.tolerances.bounds.small, _TIGHTER * data.working.dual
    )

    def one_round(before: _Round) -> _Round:
        basis, bounds = before.basis, before.bounds
        solves = RefinedSolves(xp, form, basis, _CORRECTIONS)
        v, z = solves.ftran(bounds.resting(xp, form)).value, solves.btran(form.cost).value
        allowance = rounding.allowances(xp, data, v.high)
        excused = xp.concat([xp.full(n, 0.0), _EXCUSED * form.s_of(allowance)])
        variables = excusing(xp, bounds.seen_from(xp, form, v), excused)
        correction = BasicSolution.of(xp, basis, variables, xp.take(z.high, basis.nonbasic))
        state = phases.begin(xp, tight, correction)
        state = phases.run(xp, tight, form.cost, state, _MOST_STEPS - before.steps, to_vertex)

        correction, steps = state.solution, before.steps + state.steps
        bounds = bounds.following(xp, correction)
        violation = dual.choose_row(xp, correction.basics, 1.0, tight.primal)
        row, feasible = correction.basis.factor.row(violation.i), violation.excess == 0.0
        shifted, left = bounds.forgiving(xp, form, correction, violation, row, allowance - excused)
        bounds = xp.select(feasible, bounds, shifted)
        hopeless = (steps >= _MOST_STEPS) | (~feasible & (left > 0.0) & (state.steps == 0.0))
        number = xp.where(hopeless, _MOST_ROUNDS, before.number + 1.0)
        bounds = xp.select(left > 0.0, before.bounds.following(xp, correction), bounds)
        return _Round(
            correction.basis, bounds, v, z, steps, number, feasible & (state.steps == 0.0)
        )

    # A loop would copy all the factor's room. An update by nothing copies just what is in use.
    zero, none = xp.full(1, 0.0), Doubled(*[xp.full(form.size, 0.0)] * 2)
    nothing = Pivot(zero, zero, xp.full(n, 1.0), xp.full(m, 0.0))
    basis = solution.basis.updated(xp, nothing, xp.full(1, False))
    bounds = ShiftedBounds.unshifted(xp, basis.joined(xp, solution.nonbasics.sides(xp), BASIC))
    start = _Round(basis, bounds, none, none, zero, zero, xp.full(1, False))
    last = xp.loop(lambda own: ~own.settled & (own.number < _MOST_ROUNDS), one_round, start)
    (x, x_low), (y, y_low) = map(form.x_of, last.v), map(form.s_of, last.z)
    codes = last.bounds.codes(xp, form, last.z.high)
    return Answer(x, y, None, None, codes, last.settled, x_low, y_low), last.steps
