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
    # As of the last call of `iterate`.
    x: Doubled
    y: Doubled
    # After a dual step, the reduced costs of the shifted costs. Otherwise NaN.
    shifted_z: Array
    # The last variable that was to enter, and by how much a primal step would have moved it.
    entered: Array
    move: Array
    cycle: CycleCheck
    repeats: Array
    finished: Mask


class _Step(NamedTuple):
    """A dual step on the correction if the vertex is infeasible, and otherwise a primal one."""

    after: BasicSolution
    pivot: Pivot
    # How far a primal step's edge goes, and the variables that it moves.
    move: Array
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
        position, cycle = Position(basis, bounds, ceiling, no, zero + 1.0), CycleCheck.fresh(xp)
        x, y = (Doubled(of(zeros), of(zeros)) for of in (form.x_of, form.s_of))
        z = xp.full(form.A.shape[1], math.nan)
        return data, RefinementState(position, x, y, z, zero, zero, cycle, zero, no)

    def iterate(
        self, xp: Ops, data: SimplexData, state: RefinementState, limit: Array
    ) -> tuple[RefinementState, Array]:
        """Steps go on after a conflict is forgiven, or if their point fails its check."""

        def run(own: tuple[RefinementState, Array, Mask]) -> tuple[RefinementState, Array, Mask]:
            state, steps = Stepwise.iterate(self, xp, data, own[0], limit - own[1])
            # The vertex is found again, since carrying it would take too much of a GPU's room.
            position, form = state.position, data.form
            vertex = Vertex.at(
                xp, data, position, solves := RefinedSolves(xp, form, position.basis)
            )
            x = tree_map(form.x_of, vertex.point(xp, form, position, solves))
            y = vertex.duals(xp, form, solves)
            ended, feasible = state.finished & vertex.sound, vertex.violation.excess == 0.0
            bounds, forgiven = xp.when(
                ended & ~feasible & (state.repeats < _MOST_REPEATS),
                lambda _: _forgiven(xp, data, position, vertex, y),
                (position.bounds, xp.full(1, False)),
            )
            fails = measure_point(xp, data.lp, data.tolerances, *x).residual > data_rounding(xp)
            stricter = ended & feasible & fails & (position.excused > _LEAST_EXCUSED)
            excused, again = (
                xp.where(stricter, _STRICTER, 1.0) * position.excused,
                forgiven | stricter,
            )
            position = position._replace(bounds=bounds, excused=excused)
            state = state._replace(position=position, x=x, y=y, finished=state.finished & ~again)
            return state, own[1] + steps + xp.as_float(forgiven), again

        return xp.loop(lambda own: own[2], run, (state, xp.full(1, 0.0), xp.full(1, True)))[:2]

    def step(self, xp: Ops, data: SimplexData, state: RefinementState) -> RefinementState:
        form, position, basis = data.form, state.position, state.position.basis
        vertex = Vertex.at(xp, data, position, solves := RefinedSolves(xp, form, basis))
        step = self._on_the_correction(xp, data, state, vertex, solves)
        cycle, repeats = state.cycle.after(xp, basis, step.pivot, step.progress)
        repeats = state.repeats + xp.as_float(repeats)

        # Where there is no primal step, the costs may have to be amended.
        feasible, stuck = vertex.violation.excess == 0.0, vertex.sound & ~step.moves
        cut, has_edge = feasible & position.cut(xp, form), xp.some(step.moving)
        paid = cut & (xp.abs(vertex.to_cheapest(xp, form)) > vertex.error)
        raises = stuck & xp.some((cut & step.moving) | (paid & ~has_edge))
        on_ray = stuck & has_edge & ~raises
        amended = raises | (on_ray & ~position.lenient)
        factor = basis.tableau.rewritten(xp, step.pivot, step.pivots)
        return state._replace(
            position=position._replace(
                basis=step.after.basis._replace(factor=factor),
                bounds=position.bounds.following(xp, step.after),
                ceiling=xp.where(raises, runaway(xp), 1.0) * position.ceiling,
                lenient=position.lenient | on_ray,
            ),
            move=step.move,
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
        entering = entering._replace(exists=entering.exists & vertex.sound)
        edge = self._choose_column(xp, state, before)
        edge = edge._replace(move=xp.where(feasible & vertex.sound, edge.move, 0.0))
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

        # At most one of the two moves.
        after = dual.pivoted(xp, shifted, pivot, excess, entering, tolerances.dual, relabel)
        after, moves = primal.moved(xp, after, pivot, edge, leaving, relabel)
        moves, pivots = moves | entering.exists, leaving.exists | entering.exists
        far = leaving.length * xp.abs(xp.take(column, i)) > xp.take(error, i)
        progress = ~pivots | (feasible & far)
        return _Step(after, pivot, edge.move, moving, moves, pivots, progress)

    def _choose_column(self, xp: Ops, state: RefinementState, correction: BasicSolution) -> Edge:
        """Dantzig's rule, until a basis has repeated."""
        numbers, z, size = (
            correction.basis.nonbasic,
            correction.z,
            state.position.bounds.side.shape[-1],
        )
        turn = xp.where(numbers > state.entered, 2.0, 1.0) * xp.number(size) - numbers
        z = xp.where((state.repeats > 0.0) & (z != 0.0), xp.where(z > 0.0, turn, -turn), z)
        return primal.choose_column(xp, correction.nonbasics, z, 1.0, 0.0, self.to_vertex)

    def iterations(self, xp: Ops, state: RefinementState) -> Array:
        return xp.as_float(~state.finished)

    def done(self, xp: Ops, data: SimplexData, state: RefinementState) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: SimplexData, state: RefinementState) -> Answer:
        form, (basis, bounds, *_), x, y = data.form, *state[:3]
        sign = xp.as_float(state.move > 0.0) - xp.as_float(state.move < 0.0)
        unit, solves = (
            xp.where(xp.arange(form.size) == state.entered, sign, 0.0),
            RefinedSolves(xp, form, basis),
        )
        ray = ray_along(xp, data, solves, solves.ftran(Doubled(unit, 0.0 * unit)).value)
        codes = bounds.codes(xp, form, form.cost - form.prices(xp, y.high))
        settled = state.finished & (state.repeats < _MOST_REPEATS)
        complete = not self.to_vertex or settled & bounds.is_vertex(xp, form)
        return Answer(x.high, y.high, y.high, ray.high, codes, complete, x.low, y.low, ray.low)

    def snapshot(self, xp: Ops, data: SimplexData, state: RefinementState) -> Snapshot:
        form, v = data.form, _rough_point(xp, data, state.position)
        violation = xp.total(xp.maximum(-form.distance(xp, v), 0.0))
        return Snapshot(form.x_of(v), state.y.high, violation)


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
    xp: Ops, data: SimplexData, position: Position, vertex: Vertex, y: Doubled
) -> tuple[ShiftedBounds, Mask]:
    """Unless the conflict exceeds all its allowances, in which case its row is a certificate."""
    form, (i, excess), (basis, bounds, *_) = data.form, vertex.violation, position
    _, proved = check_farkas(xp, data.lp, data.tolerances, y.high, y.low, form.x_of(vertex.v.high))
    z = xp.take(vertex.significant_z(xp), basis.nonbasic)
    correction, row = (
        BasicSolution.of(xp, basis, vertex.correction, z),
        xp.where(excess > 0.0, z, -z),
    )
    spare = rounding.allowances(xp, data, vertex.v.high) - position.excused * vertex.rounding
    shifted, left = bounds.forgiving(xp, form, correction, vertex.violation, row, spare)
    error = position.excused * xp.take(vertex.error, xp.take(basis.basic, i))
    forgiven = (left <= error) & ~proved
    return xp.select(forgiven, shifted, bounds), forgiven
