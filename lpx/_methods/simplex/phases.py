"""Dual steps until a solution is feasible, and then primal steps until it is optimal."""

import math
from collections.abc import Callable
from functools import partial

from lpx._core.primitives import Array, Mask, Ops, both, negated
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.simplex import dual, primal
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.state import CycleCheck, Edge, SimplexState

# In phase one, the largest cost is this many times the perturbation, so that it only breaks ties.
_PHASE_ONE_COST = 3.0


def _perturbation(tolerances: WorkingTolerances) -> Array:
    return tolerances.dual * tolerances.relaxation**1.5


def _dual_step(xp: Ops, tolerances: WorkingTolerances, state: SimplexState) -> SimplexState:
    """After as many steps as there are rows, those on a nearly triangular LU become a phase one.

    Dual feasible bases can lie on a path of m² steps, as in transport. Primal steps cut across.
    Among denser bases, steps that no costs guide can wander for ever.
    """
    solution, perturbation = state.solution, _perturbation(tolerances)

    def shrink_costs(old: tuple[Array, CycleCheck]) -> tuple[Array, CycleCheck]:
        z = old[0] * (_PHASE_ONE_COST * perturbation / (xp.max_norm(old[0]) + perturbation))
        return dual.dual_feasible(xp, solution.nonbasics, z, perturbation), CycleCheck.fresh(xp)

    if tolerances.relaxation > 1.0:
        rows, nucleus = xp.number(solution.basics.value.shape[-1]), solution.basis.lu.nucleus_side()
        is_due = (state.steps == rows) & (nucleus * nucleus <= rows)
        z, cycle = xp.when(is_due, shrink_costs, (solution.z, state.cycle))
        state = state._replace(solution=solution._replace(z=z), cycle=cycle)
    return dual.step(xp, tolerances, state)


def _primal_step(
    xp: Ops, to_vertex: bool, tolerances: WorkingTolerances, state: SimplexState
) -> SimplexState:
    """On an LU, a perturbation ends a stall. Correcting the answer against A removes it."""
    if tolerances.relaxation > 1.0:
        solution, size = state.solution, tolerances.primal * tolerances.relaxation**1.5
        value = xp.when(
            state.cycle.has_stalled,
            lambda old: primal.off_their_bounds(xp, solution.basics._replace(value=old), size),
            solution.basics.value,
        )
        state = state._replace(solution=solution.with_values(solution.nonbasics.value, value))
    return primal.step(xp, to_vertex, tolerances, state)


def begin(xp: Ops, tolerances: WorkingTolerances, solution: BasicSolution) -> SimplexState:
    _, nonbasics, basics, z = solution
    rows, columns = (xp.full(part.value.shape[-1], 1.0) for part in (basics, nonbasics))
    violation = dual.choose_row(xp, basics, rows, tolerances.primal)
    infeasible, zero = violation.excess != 0.0, xp.full(1, 0.0)

    def perturbed(z: Array) -> Array:
        own = dual.dual_feasible(xp, nonbasics, z, _perturbation(tolerances))
        return xp.where(infeasible, own, z)

    shifted = infeasible & xp.some(primal.dual_infeasible(xp, nonbasics, z, tolerances.dual))
    shifted = infeasible if tolerances.relaxation > 1.0 else shifted
    z = xp.skippable(lambda: infeasible, perturbed, z)
    # No column has been chosen yet.
    edge, no = Edge(zero, zero, xp.full(1, math.nan)), xp.full(1, False)
    solution, cycle = solution._replace(z=z), CycleCheck.fresh(xp)
    return SimplexState(solution, violation, edge, rows, columns, shifted, cycle, zero, no)


def needs_dual(state: SimplexState) -> Mask:
    return ~state.stuck & (state.violation.excess != 0.0)


def _needs_primal(state: SimplexState) -> Mask:
    return ~state.stuck & (state.violation.excess == 0.0) & (state.edge.move != 0.0)


def finished(state: SimplexState) -> Mask:
    return ~(needs_dual(state) | _needs_primal(state))


def is_optimal(state: SimplexState) -> Mask:
    return (state.violation.excess == 0.0) & (state.edge.move == 0.0)


def run(
    xp: Ops,
    tolerances: WorkingTolerances,
    cost: Array,
    state: SimplexState,
    limit: Array,
    to_vertex: bool,
    is_cut_off: Callable[[SimplexState], Mask] = lambda _: False,
) -> SimplexState:
    """At most `limit` steps, which the state then counts. Dual ones end once they are cut off."""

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

    def goes_on(own: SimplexState) -> Mask:
        return both(needs_dual(own), negated(is_cut_off(own)))

    state = phase(goes_on, partial(_dual_step, xp), state._replace(steps=xp.full(1, 0.0)))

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
    return phase(_needs_primal, partial(_primal_step, xp, to_vertex), state)
