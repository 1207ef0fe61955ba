"""The last fallback: the simplex method with a new correction, row and column for every step.

A violation, a reduced cost or a pivot counts only if rounding of the data cannot explain it. That
test is entry by entry, so it holds however the problem is scaled.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from lpx._core.doubled import Doubled
from lpx._core.effort import Effort
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.certificates import check_farkas
from lpx._lp.model import BASIC, Answer
from lpx._lp.scaling import Scaled, Style
from lpx._lp.tolerances import noise_share, runaway
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.base import Snapshot, Stepwise
from lpx._methods.simplex import dual, primal
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basic_solution import BasicSolution, Variables
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.refine import rounding
from lpx._methods.simplex.refine.bounds import ShiftedBounds, excusing
from lpx._methods.simplex.refine.solves import RefinedSolves
from lpx._methods.simplex.refine.vertex import Position, Vertex, ray_along
from lpx._methods.simplex.start import Crash, crash
from lpx._methods.simplex.state import CycleCheck, Edge, Violation
from lpx._methods.simplex.tableau import Pivot

# After one repeated basis, columns are taken in turn. After so many, it stops.
_MOST_REPEATS = 4.0
# Harris's tolerance, as a share of a variable's error.
_HARRIS = 0.25


class RefinementState(NamedTuple):
    position: Position
    # The last vertex that was assessed, and the edge that left it.
    vertex: Vertex
    edge: Doubled
    # After a dual step, the reduced costs of the shifted costs. Otherwise NaN.
    shifted_z: Array
    entered: Array
    cycle: CycleCheck
    repeats: Array
    finished: Mask


@dataclass(frozen=True)
class Refinement(Stepwise[SimplexData, RefinementState]):
    to_vertex: bool
    scaling = Style.CAREFUL
    title = "refinement"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return Crash().most_pivots(rows, columns)

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(pivots=10.0 * min(rows, columns))

    def init(self, xp: Ops, scaled: Scaled) -> tuple[SimplexData, RefinementState]:
        data = SimplexData.of(xp, scaled)
        form, (basis, v) = data.form, crash(xp, data.form, scaled.start)
        zeros, zero, no = xp.full(form.size, 0.0), xp.full(1, 0.0), xp.full(1, False)
        on_bound = (v == form.lower) | (v == form.upper)
        v = xp.where(on_bound, v, xp.clip(zeros, form.lower, form.upper))
        sides = Variables(v, form.lower, form.upper).at(xp, basis.nonbasic).sides(xp)
        bounds = ShiftedBounds.unshifted(xp, basis.joined(xp, sides, BASIC))
        position = Position(basis, bounds, scaled.tolerances.costs.small / noise_share(xp), no)
        none, correction = Doubled(zeros, zeros), Variables(zeros, zeros, zeros)
        first = Doubled(_rough_point(xp, data, position), zeros)
        vertex = Vertex(
            first, correction, zeros, zeros, Violation(zero, zero), zeros, none, zeros, zeros, no
        )
        z, cycle = xp.full(form.A.shape[1], math.nan), CycleCheck.fresh(xp)
        return data, RefinementState(position, vertex, none, z, zero, cycle, zero, no)

    def step(self, xp: Ops, data: SimplexData, state: RefinementState) -> RefinementState:
        form, position, basis = data.form, state.position, state.position.basis
        solves, numbers = RefinedSolves(xp, form, basis), xp.arange(form.size)
        vertex = Vertex.at(xp, data, position, solves)
        (i, excess), feasible = vertex.violation, vertex.violation.excess == 0.0
        z = xp.where(xp.abs(vertex.z.high) > vertex.z_error, vertex.z.high, 0.0)
        z, variables = xp.take(z, basis.nonbasic), excusing(xp, vertex.correction, vertex.error)
        correction = BasicSolution.of(xp, basis, variables, z)

        # The entering variable: by the dual ratio test while a row is violated, or else by price.
        tolerances = WorkingTolerances(0.0, xp.eps * data.tolerances.costs.small)
        shifted = correction._replace(z=_shifted_z(xp, data, state, correction, tolerances.dual))
        row = xp.where(feasible, 0.0, xp.where(excess > 0.0, z, -z))
        entering = dual.ratio_test(xp, shifted, row, excess, tolerances, 0.0, 0.0)
        edge = self._choose_column(xp, state, correction)
        edge = edge._replace(move=xp.where(feasible, edge.move, 0.0))
        j = xp.where(feasible, edge.j, entering.j)

        # Its column, and the leaving variable.
        unit = xp.as_float(numbers == xp.take(basis.nonbasic, j))
        direction = solves.ftran(Doubled(unit, 0.0 * unit)).value
        noise = solves.primal_error(rounding.of_direction(xp, data, direction.high))
        column, noise, error = (
            xp.take(k, basis.basic) for k in (direction.high, noise, vertex.error)
        )
        leaving = primal.ratio_test(
            xp, correction.basics, column, edge.move, _HARRIS * error, noise
        )
        i = xp.where(feasible, leaving.i, i)
        unit = xp.as_float(numbers == xp.take(basis.basic, i))
        pivot = Pivot(i, j, xp.take(solves.btran(unit).value.high, basis.nonbasic), column)

        by_dual = dual.pivoted(
            xp, shifted, pivot, excess, entering, tolerances.dual, Basis.relabelled
        )
        by_primal, moves = primal.moved(xp, correction, pivot, edge, leaving, Basis.relabelled)
        moves = vertex.sound & (moves | entering.exists)
        pivots = vertex.sound & (leaving.exists | entering.exists)
        after = xp.select(moves, xp.select(feasible, by_primal, by_dual), correction)
        progress = ~pivots | (
            feasible & (leaving.length * xp.abs(xp.take(column, i)) > xp.take(error, i))
        )
        cycle, repeats = state.cycle.after(xp, basis, pivot, progress)
        repeats = state.repeats + xp.as_float(repeats)

        # Where there is no step, the problem may have to be amended.
        cut = feasible & position.cut(xp, form)
        paid = xp.some(cut & (xp.abs(vertex.to_cheapest(xp, form)) > vertex.error))
        changes = basis.joined(
            xp, xp.as_float(xp.arange(z.shape[-1]) == j), xp.as_float(xp.abs(column) > noise)
        )
        raises = ~moves & xp.where(edge.move == 0.0, paid, xp.some(cut & (changes > 0.0)))
        on_ray = (edge.move != 0.0) & ~moves & ~raises
        bounds, forgiven = xp.when(
            vertex.sound & ~feasible & ~moves,
            lambda old: _forgiven(xp, data, old[0], vertex, correction, row),
            (position.bounds.following(xp, after), xp.full(1, False)),
        )
        amended = forgiven | (vertex.sound & (raises | (on_ray & ~position.lenient)))
        position = Position(
            after.basis._replace(factor=basis.factor.dense().rewritten(xp, pivot, pivots)),
            bounds,
            xp.where(raises, runaway(xp), 1.0) * position.ceiling,
            position.lenient | on_ray,
        )
        sign = xp.where(edge.move == 0.0, 0.0, xp.where(edge.move > 0.0, 1.0, -1.0))
        return RefinementState(
            position,
            vertex,
            Doubled(sign * direction.high, sign * direction.low),
            xp.where(moves & ~feasible, after.z, math.nan),
            xp.take(basis.nonbasic, j),
            cycle,
            repeats,
            ~(moves | amended) | (repeats >= _MOST_REPEATS),
        )

    def _choose_column(self, xp: Ops, state: RefinementState, correction: BasicSolution) -> Edge:
        numbers, z, size = correction.basis.nonbasic, correction.z, state.edge.high.shape[-1]
        turn = xp.where(numbers > state.entered, 2.0, 1.0) * xp.number(size) - numbers
        z = xp.where((state.repeats > 0.0) & (z != 0.0), xp.where(z > 0.0, turn, -turn), z)
        return primal.choose_column(
            xp, correction.nonbasics, z, xp.abs(z) + 1.0 / xp.huge**2, 0.0, self.to_vertex
        )

    def iterations(self, xp: Ops, state: RefinementState) -> Array:
        return xp.as_float(~state.finished)

    def done(self, xp: Ops, data: SimplexData, state: RefinementState) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: SimplexData, state: RefinementState) -> Answer:
        form, position, vertex = data.form, state.position, state.vertex
        solves, bounds = RefinedSolves(xp, form, position.basis), position.bounds
        x = Doubled(*map(form.x_of, vertex.point(xp, form, position, solves)))
        y, ray = vertex.duals(xp, form, solves), ray_along(xp, data, solves, state.edge)
        codes, settled = bounds.codes(xp, form, vertex.z.high), state.repeats < _MOST_REPEATS
        complete = state.finished & settled & bounds.is_vertex(xp, form) if self.to_vertex else True
        return Answer(x.high, y.high, y.high, ray.high, codes, complete, x.low, y.low, ray.low)

    def snapshot(self, xp: Ops, data: SimplexData, state: RefinementState) -> Snapshot:
        x, vertex = data.form.x_of(_rough_point(xp, data, state.position)), state.vertex
        return Snapshot(x, data.form.s_of(vertex.z.high), xp.abs(vertex.violation.excess))


def _rough_point(xp: Ops, data: SimplexData, position: Position) -> Array:
    basis = position.basis
    nonbasic = xp.take(position.bounds.resting(xp, data.form).high, basis.nonbasic)
    return basis.joined(xp, nonbasic, basis.factor.ftran(nonbasic))


def _shifted_z(
    xp: Ops, data: SimplexData, state: RefinementState, correction: BasicSolution, tolerance: Array
) -> Array:
    """Dual steps need no precise costs, but must keep to the same ones, or they could cycle."""
    z = correction.basis.reduced_costs(xp, state.position.costs(xp, data.form))
    z = dual.dual_feasible(xp, correction.nonbasics, z, tolerance)
    return xp.where(state.shifted_z == state.shifted_z, state.shifted_z, z)


def _forgiven(
    xp: Ops,
    data: SimplexData,
    bounds: ShiftedBounds,
    vertex: Vertex,
    correction: BasicSolution,
    row: Array,
) -> tuple[ShiftedBounds, Mask]:
    """Unless the conflict exceeds all its allowances, in which case its row is a certificate."""
    spare = rounding.allowances(xp, data, vertex.v.high) - vertex.rounding
    shifted, left = bounds.forgiving(xp, data.form, correction, vertex.violation, row, spare)
    y = vertex.duals(xp, data.form, RefinedSolves(xp, data.form, correction.basis))
    _, proved = check_farkas(xp, data.lp, data.tolerances, *y, data.form.x_of(vertex.v.high))
    error = xp.take(vertex.error, xp.take(correction.basis.basic, vertex.violation.i))
    forgiven = (left <= error) & ~proved
    return xp.select(forgiven, shifted, bounds), forgiven
