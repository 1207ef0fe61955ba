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
from lpx._core.tree import tree_map
from lpx._lp.certificates import check_farkas
from lpx._lp.model import BASIC, Answer
from lpx._lp.optimality import measure_point
from lpx._lp.scaling import Scaled, Style
from lpx._lp.tolerances import data_rounding, noise_share, runaway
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
from lpx._methods.simplex.state import CycleCheck, Edge
from lpx._methods.simplex.tableau import Pivot

# After one repeated basis, columns are taken in turn. After so many, it stops.
_MOST_REPEATS = 4.0
# Harris's tolerance, as a share of a variable's error.
_HARRIS = 0.25
# If what was excused cannot be spread over the rows, it goes on and excuses this much of it.
_STRICTER, _LEAST_EXCUSED = 1 / 64, 1e-4


class RefinementState(NamedTuple):
    position: Position
    # The last vertex that was assessed, its x, and the edge that left it.
    vertex: Vertex
    x: Doubled
    edge: Doubled
    # After a dual step, the reduced costs of the shifted costs. Otherwise NaN.
    shifted_z: Array
    entered: Array
    cycle: CycleCheck
    repeats: Array
    finished: Mask


class _Step(NamedTuple):
    """A dual step on the correction if the vertex is infeasible, and otherwise a primal one."""

    before: BasicSolution
    after: BasicSolution
    pivot: Pivot
    # The primal step's edge, like v, or zeros if there is none. Then the variables that it moves.
    edge: Doubled
    moving: Mask
    moves: Mask
    pivots: Mask
    progress: Mask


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
        ceiling = scaled.tolerances.costs.small / noise_share(xp)
        position, none = Position(basis, bounds, ceiling, no, zero + 1.0), Doubled(zeros, zeros)
        vertex = Vertex.unassessed(xp, _rough_point(xp, data, position))
        x, z = tree_map(form.x_of, vertex.v), xp.full(form.A.shape[1], math.nan)
        cycle = CycleCheck.fresh(xp)
        return data, RefinementState(position, vertex, x, none, z, zero, cycle, zero, no)

    def iterate(
        self, xp: Ops, data: SimplexData, state: RefinementState, limit: Array
    ) -> tuple[RefinementState, Array]:
        def run(own: tuple[RefinementState, Array, Mask]) -> tuple[RefinementState, Array, Mask]:
            state, steps = Stepwise.iterate(self, xp, data, own[0], limit - own[1])
            (position, vertex), form = state[:2], data.form
            solves = RefinedSolves(xp, form, position.basis)
            x = tree_map(form.x_of, vertex.point(xp, form, position, solves))
            fails = measure_point(xp, data.lp, data.tolerances, *x).residual > data_rounding(xp)
            again = fails & state.finished & vertex.sound & (vertex.violation.excess == 0.0)
            again = again & (position.excused > _LEAST_EXCUSED)
            position = position._replace(excused=xp.where(again, _STRICTER, 1.0) * position.excused)
            state = state._replace(position=position, x=x, finished=state.finished & ~again)
            return state, own[1] + steps, again

        return xp.loop(lambda own: own[2], run, (state, xp.full(1, 0.0), xp.full(1, True)))[:2]

    def step(self, xp: Ops, data: SimplexData, state: RefinementState) -> RefinementState:
        form, position, basis = data.form, state.position, state.position.basis
        vertex = Vertex.at(xp, data, position, solves := RefinedSolves(xp, form, basis))
        step = self._on_the_correction(xp, data, state, vertex, solves)
        cycle, repeats = state.cycle.after(xp, basis, step.pivot, step.progress)
        repeats = state.repeats + xp.as_float(repeats)

        # Where there is no step, the problem may have to be amended.
        feasible, stuck = vertex.violation.excess == 0.0, vertex.sound & ~step.moves
        cut, has_edge = feasible & position.cut(xp, form), xp.some(step.moving)
        paid = cut & (xp.abs(vertex.to_cheapest(xp, form)) > vertex.error)
        raises = stuck & xp.some((cut & step.moving) | (paid & ~has_edge))
        on_ray = stuck & has_edge & ~raises
        bounds, forgiven = xp.when(
            stuck & ~feasible,
            lambda _: _forgiven(xp, data, position, vertex, step.before, solves),
            (position.bounds.following(xp, step.after), xp.full(1, False)),
        )
        amended = forgiven | raises | (on_ray & ~position.lenient)
        factor = basis.factor.dense().rewritten(xp, step.pivot, step.pivots)
        return state._replace(
            position=position._replace(
                basis=step.after.basis._replace(factor=factor),
                bounds=bounds,
                ceiling=xp.where(raises, runaway(xp), 1.0) * position.ceiling,
                lenient=position.lenient | on_ray,
            ),
            vertex=vertex,
            edge=step.edge,
            shifted_z=xp.where(step.moves & ~feasible, step.after.z, math.nan),
            entered=xp.take(basis.nonbasic, step.pivot.j),
            cycle=cycle,
            repeats=repeats,
            finished=~(step.moves | amended) | (repeats >= _MOST_REPEATS),
        )

    def _on_the_correction(
        self,
        xp: Ops,
        data: SimplexData,
        state: RefinementState,
        vertex: Vertex,
        solves: RefinedSolves,
    ) -> _Step:
        position, basis, numbers = state.position, state.position.basis, xp.arange(data.form.size)
        (i, excess), feasible = vertex.violation, vertex.violation.excess == 0.0
        error = position.excused * vertex.error
        z = xp.take(vertex.significant_z(xp), basis.nonbasic)
        before = BasicSolution.of(xp, basis, excusing(xp, vertex.correction, error), z)

        # The entering variable. While a row is violated, z is that row.
        tolerances = WorkingTolerances(0.0, xp.eps * data.tolerances.costs.small)
        shifted = before._replace(z=_shifted_z(xp, data, state, before, tolerances.dual))
        row = xp.where(feasible, 0.0, xp.where(excess > 0.0, z, -z))
        entering = dual.ratio_test(xp, shifted, row, excess, tolerances, 0.0, 0.0)
        edge = self._choose_column(xp, state, before)
        edge = edge._replace(move=xp.where(feasible, edge.move, 0.0))
        j = xp.where(feasible, edge.j, entering.j)

        # Its column, the leaving variable, and that one's row.
        unit = xp.as_float(numbers == xp.take(basis.nonbasic, j))
        direction = solves.ftran(Doubled(unit, 0.0 * unit)).value
        noise = solves.primal_error(rounding.of_direction(xp, data, direction.high))
        moving = (edge.move != 0.0) & (xp.abs(direction.high) > noise)
        column, noise, error = (xp.take(k, basis.basic) for k in (direction.high, noise, error))
        leaving = primal.ratio_test(xp, before.basics, column, edge.move, _HARRIS * error, noise)
        i = xp.where(feasible, leaving.i, i)
        row = solves.btran(xp.as_float(numbers == xp.take(basis.basic, i))).value.high
        pivot, relabel = Pivot(i, j, xp.take(row, basis.nonbasic), column), Basis.relabelled

        by_dual = dual.pivoted(xp, shifted, pivot, excess, entering, tolerances.dual, relabel)
        by_primal, moves = primal.moved(xp, before, pivot, edge, leaving, relabel)
        moves, pivots = (vertex.sound & (own | entering.exists) for own in (moves, leaving.exists))
        after = xp.select(moves, xp.select(feasible, by_primal, by_dual), before)
        far = leaving.length * xp.abs(xp.take(column, i)) > xp.take(error, i)
        sign = xp.as_float(edge.move > 0.0) - xp.as_float(edge.move < 0.0)
        direction = Doubled(sign * direction.high, sign * direction.low)
        return _Step(
            before, after, pivot, direction, moving, moves, pivots, ~pivots | (feasible & far)
        )

    def _choose_column(self, xp: Ops, state: RefinementState, correction: BasicSolution) -> Edge:
        """Dantzig's rule, until a basis has repeated."""
        numbers, z, size = correction.basis.nonbasic, correction.z, state.edge.high.shape[-1]
        turn = xp.where(numbers > state.entered, 2.0, 1.0) * xp.number(size) - numbers
        z = xp.where((state.repeats > 0.0) & (z != 0.0), xp.where(z > 0.0, turn, -turn), z)
        return primal.choose_column(xp, correction.nonbasics, z, 1.0, 0.0, self.to_vertex)

    def iterations(self, xp: Ops, state: RefinementState) -> Array:
        return xp.as_float(~state.finished)

    def done(self, xp: Ops, data: SimplexData, state: RefinementState) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: SimplexData, state: RefinementState) -> Answer:
        form, bounds, (position, vertex, x) = data.form, state.position.bounds, state[:3]
        solves = RefinedSolves(xp, form, position.basis)
        y, ray = vertex.duals(xp, form, solves), ray_along(xp, data, solves, state.edge)
        codes, settled = bounds.codes(xp, form, vertex.z.high), state.repeats < _MOST_REPEATS
        complete = not self.to_vertex or state.finished & settled & bounds.is_vertex(xp, form)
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
    position: Position,
    vertex: Vertex,
    correction: BasicSolution,
    solves: RefinedSolves,
) -> tuple[ShiftedBounds, Mask]:
    """Unless the conflict exceeds all its allowances, in which case its row is a certificate."""
    form, (i, excess), bounds = data.form, vertex.violation, position.bounds
    spare = rounding.allowances(xp, data, vertex.v.high) - position.excused * vertex.rounding
    row = xp.where(excess > 0.0, correction.z, -correction.z)
    shifted, left = bounds.forgiving(xp, form, correction, vertex.violation, row, spare)
    y, x = vertex.duals(xp, form, solves), form.x_of(vertex.v.high)
    _, proved = check_farkas(xp, data.lp, data.tolerances, y.high, y.low, x)
    error = position.excused * xp.take(vertex.error, xp.take(position.basis.basic, i))
    forgiven = (left <= error) & ~proved
    return xp.select(forgiven, shifted, bounds), forgiven
