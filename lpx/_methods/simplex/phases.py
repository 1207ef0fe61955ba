"""Dual steps until a solution is feasible, and then primal steps until it is optimal."""

import math
from collections.abc import Callable
from functools import partial

from lpx._core.primitives import Array, Mask, Ops
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.simplex import dual, primal
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.state import CycleCheck, Edge, SimplexState


def begin(xp: Ops, tolerances: WorkingTolerances, solution: BasicSolution) -> SimplexState:
    _, nonbasics, basics, z = solution
    rows, columns = (xp.full(part.value.shape[-1], 1.0) for part in (basics, nonbasics))
    violation = dual.choose_row(xp, basics, rows, tolerances.primal)
    infeasible, zero = violation.excess != 0.0, xp.full(1, 0.0)
    shifted = infeasible & xp.some(primal.dual_infeasible(xp, nonbasics, z, tolerances.dual))
    shifted = infeasible if tolerances.relaxation > 1.0 else shifted
    perturbation = tolerances.dual * tolerances.relaxation**1.5
    z = xp.where(infeasible, dual.dual_feasible(xp, nonbasics, z, perturbation), z)
    # No column has been chosen yet.
    edge, no = Edge(zero, zero, xp.full(1, math.nan)), xp.full(1, False)
    solution, cycle = solution._replace(z=z), CycleCheck.fresh(xp)
    return SimplexState(solution, violation, edge, rows, columns, shifted, cycle, zero, no)


def _needs_dual(state: SimplexState) -> Mask:
    return ~state.stuck & (state.violation.excess != 0.0)


def _needs_primal(state: SimplexState) -> Mask:
    return ~state.stuck & (state.violation.excess == 0.0) & (state.edge.move != 0.0)


def finished(state: SimplexState) -> Mask:
    return ~(_needs_dual(state) | _needs_primal(state))


def run(
    xp: Ops,
    tolerances: WorkingTolerances,
    cost: Array,
    state: SimplexState,
    limit: Array,
    to_vertex: bool,
) -> SimplexState:
    """At most `limit` steps, which the state then counts."""

    def phase(
        needed: Callable[[SimplexState], Mask],
        step: Callable[[WorkingTolerances, SimplexState], SimplexState],
        state: SimplexState,
    ) -> SimplexState:
        return xp.iterate(
            lambda fixed, own: needed(own) & (own.steps < fixed[1]),
            lambda fixed, own: step(fixed[0], own),
            (tolerances, xp.array(limit)),
            state,
        )

    state = phase(_needs_dual, partial(dual.step, xp), state._replace(steps=xp.full(1, 0.0)))

    (basis, nonbasics, _, z), feasible = state.solution, state.violation.excess == 0.0
    z, cycle = xp.when(
        feasible & state.shifted,
        lambda _: (basis.reduced_costs(xp, cost), CycleCheck.fresh(xp)),
        (z, state.cycle),
    )
    state = state._replace(
        solution=state.solution._replace(z=z),
        edge=primal.choose_column(
            xp, nonbasics, z, state.column_weights, tolerances.dual, to_vertex
        ),
        shifted=state.shifted & ~feasible,
        cycle=cycle,
    )
    return phase(_needs_primal, partial(primal.step, xp, to_vertex), state)
