"""Refinement on a sparse LU, in rounds, each of which hands its correction to the two loops."""

import math
from functools import partial
from typing import Any, NamedTuple

from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import BASIC, Answer
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.base import Judge, Verdict
from lpx._methods.simplex import dual, phases
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basic_solution import BasicSolution, Variables
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.refine import rounding
from lpx._methods.simplex.refine.bounds import ShiftedBounds, excusing
from lpx._methods.simplex.refine.solves import RefinedSolves
from lpx._methods.simplex.start import cheaper_sides, resting_values
from lpx._methods.simplex.state import SimplexState, noise_in

_QUICK_ROUNDS, _MOST_ROUNDS, _CORRECTIONS = 8.0, 24.0, 1.0
# Of a row's allowance, this much is passed over and the rest may go to bound shifts.
_EXCUSED = 0.25
# In units of the data's rounding. Beside large multipliers, a smaller violation still matters.
_TOLERANCE = 0.02
# The same goes for a reduced cost beside far bounds. Mending those takes many degenerate pivots,
# so only the strict rounds shrink the dual tolerance by this, and take pivots just above noise.
_TIGHTER = 1e-5


class _Round(NamedTuple):
    basis: Basis
    bounds: ShiftedBounds
    # Like v: the gradient of a violation that no pivot mends, and of an edge with no end.
    violation: Array
    edge: Array
    steps: Array
    # Whether the rounds have become strict, and whether the last such found nothing to improve.
    strict: Mask
    settled: Mask
    number: Array
    # On the answer before the round's steps.
    verdict: Any
    fails: Mask


def _obstacles(xp: Ops, form: SlackForm, state: SimplexState) -> tuple[Array, Array]:
    basis, (i, excess), (j, _, move) = state.solution.basis, state.violation, state.edge

    def unit(variable: Array, sign: Array, wanted: Mask) -> Array:
        here = xp.arange(form.size) == xp.where(state.stuck & wanted, variable, math.nan)
        return xp.where(here, xp.where(sign > 0.0, 1.0, -1.0), 0.0)

    endless = (excess == 0.0) & (xp.abs(move) == math.inf)
    leaving, entering = xp.take(basis.basic, i), xp.take(basis.nonbasic, j)
    return unit(leaving, excess, excess != 0.0), unit(entering, move, endless)


def _repaired(xp: Ops, form: SlackForm, old: tuple[Basis, Array]) -> tuple[Basis, Array]:
    """Slacks replace the columns that have made it singular, which go to a bound."""
    side = old[1]
    basis = Basis.of(old[0].lu.choosing(xp.as_float(side == BASIC), 0.0))
    own = Variables(xp.full(form.size, 0.0), form.lower, form.upper)
    own = own._replace(value=xp.clip(own.value, form.lower, form.upper))
    side = xp.where(side == BASIC, own.sides(xp), side)
    return basis, basis.joined(xp, xp.take(side, basis.nonbasic), BASIC)


def _without_noise(xp: Ops, certificate: Doubled) -> Doubled:
    """A sum in a certificate is judged by its own terms, so a rounded zero must be a true one."""
    real = xp.abs(certificate.high) > 4.0 * xp.eps * xp.max_norm(certificate.high)
    return Doubled(*(xp.where(real, part, 0.0) for part in certificate))


def _answer(
    xp: Ops, form: SlackForm, own: _Round, solves: RefinedSolves, v: Doubled, z: Doubled
) -> Answer:
    def farkas(_: Doubled) -> Doubled:
        high, low = solves.btran(own.violation).value
        return _without_noise(xp, Doubled(form.s_of(high - own.violation), form.s_of(low)))

    def along_edge(_: Doubled) -> Doubled:
        edge = solves.ftran(Doubled(own.edge, 0.0 * own.edge)).value
        return _without_noise(xp, Doubled(*map(form.x_of, edge)))

    (x, x_low), no_x = map(form.x_of, v), xp.full(form.A.shape[1], 0.0)
    y, y_low = xp.when(xp.some(own.violation != 0.0), farkas, Doubled(*map(form.s_of, z)))
    ray, ray_low = xp.when(xp.some(own.edge != 0.0), along_edge, Doubled(no_x, no_x))
    codes = own.bounds.codes(xp, form, z.high)
    return Answer(x, y, y, ray, codes, True, x_low, y_low, ray_low, provisional=~own.settled)


def _corrected(
    xp: Ops, data: SimplexData, v: Doubled, z: Array, to_vertex: bool, limit: Array, own: _Round
) -> _Round:
    """After the loops have solved the correction."""
    form, basis, bounds = data.form, own.basis, own.bounds
    primal = _TOLERANCE * xp.eps * data.tolerances.bounds.small
    working = data.working._replace(primal=primal, relaxation=1.0)
    strict = working._replace(dual=_TIGHTER * working.dual, slight=0.0 * working.slight)
    working = xp.select(own.strict, strict, working)
    allowance, capped = (rounding.allowances(xp, data, v.high, cap) for cap in (False, True))
    excused = xp.concat([xp.full(form.A.shape[1], 0.0), _EXCUSED * form.s_of(capped)])
    variables = excusing(xp, bounds.seen_from(xp, form, v), excused)
    correction = BasicSolution.of(xp, basis, variables, xp.take(z, basis.nonbasic))
    # Primal steps would stall where the model is degenerate, so bounds flip where they can.
    sides = cheaper_sides(xp, correction.z, working.dual, BASIC)
    flips = resting_values(xp, *correction.nonbasics[1:], sides, False)
    state = phases.begin(xp, working, correction.moved_to(xp, flips))
    state = phases.run(xp, working, form.cost, state, limit - own.steps, to_vertex)

    correction, bounds = state.solution, bounds.following(xp, state.solution)
    slight = dual.choose_row(xp, correction.basics, 1.0, primal)
    violation = xp.select(state.violation.excess != 0.0, state.violation, slight)
    row = correction.basis.factor.row(violation.i)
    row = xp.where(xp.abs(row) > noise_in(xp, row), row, 0.0)
    shifted, left = bounds.forgiving(xp, form, correction, violation, row, allowance - excused)
    forgiven = (violation.excess != 0.0) & (left <= 0.0)
    stuck = (state.stuck | (violation.excess != 0.0)) & ~forgiven
    obstacles = _obstacles(xp, form, state._replace(violation=violation, stuck=stuck))
    same = xp.every((obstacles[0] == own.violation) & (obstacles[1] == own.edge))
    changed = (state.steps > 0.0) | forgiven | (xp.max_norm(flips) > 0.0) | ~same
    bounds, steps = xp.select(forgiven, shifted, bounds), own.steps + state.steps
    # What the quick rounds forgave may have needed only a smaller pivot.
    tightens = ~own.strict & (~changed | (own.number >= _QUICK_ROUNDS))
    bounds = xp.select(tightens, ShiftedBounds.unshifted(xp, bounds.side), bounds)
    settled = own.strict & ~changed & (steps < limit) & xp.every(obstacles[1] == 0.0)
    number = xp.where(changed | tightens | settled, own.number + 1.0, _MOST_ROUNDS)
    progress = steps, own.strict | tightens, settled, number
    return _Round(correction.basis, bounds, *obstacles, *progress, None, own.fails)


def refine(
    xp: Ops,
    data: SimplexData,
    state: SimplexState,
    to_vertex: bool,
    limit: Array,
    judge: Judge[Verdict],
    failure: Verdict,
) -> tuple[Verdict, Array]:
    form = data.form

    def one_round(own: _Round) -> _Round:
        repaired = partial(_repaired, xp, form)
        basis, side = xp.when(own.basis.factor.failed, repaired, (own.basis, own.bounds.side))
        own = own._replace(basis=basis, bounds=own.bounds._replace(side=side))
        solves = RefinedSolves(xp, form, basis, _CORRECTIONS + own.number)
        v, z = solves.ftran(own.bounds.resting(xp, form)).value, solves.btran(form.cost).value
        complete = not to_vertex or own.bounds.is_vertex(xp, form)
        verdict, fails = judge(_answer(xp, form, own, solves, v, z)._replace(complete=complete))
        # A round that follows a settled one has nothing left to try.
        own = own._replace(number=xp.where(own.settled, _MOST_ROUNDS, own.number), verdict=None)
        corrected = partial(_corrected, xp, data, v, z.high, to_vertex, limit)
        return xp.when(fails & ~own.settled, corrected, own)._replace(verdict=verdict, fails=fails)

    def goes_on(own: _Round) -> Mask:
        return own.fails & (own.number < _MOST_ROUNDS) & ~own.basis.lu.is_overfull()

    solution, zero, yes = state.solution, xp.full(1, 0.0), xp.full(1, True)
    side = solution.basis.joined(xp, solution.nonbasics.sides(xp), BASIC)
    bounds, obstacles = ShiftedBounds.unshifted(xp, side), _obstacles(xp, form, state)
    start = _Round(solution.basis, bounds, *obstacles, zero, ~yes, ~yes, zero, failure, yes)
    last = xp.loop(goes_on, one_round, start)
    return last.verdict, last.steps
