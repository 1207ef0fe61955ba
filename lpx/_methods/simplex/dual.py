"""The dual simplex method, with bound flipping and cost shifting (Koberstein, 2005)."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops, both, either
from lpx._methods.algebra.breakpoints import minimising_breakpoint
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.simplex.basic_solution import BasicSolution, Update, Variables
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.state import (
    SimplexState,
    Violation,
    devex,
    noise_in,
    pivot_tolerance,
    tie_breakers,
)
from lpx._methods.simplex.tableau import Pivot

# Only a pivot so many times above noise mends a slight violation, since one on a rounded zero
# would wreck the factor.
_SAFE_PIVOT = 1000.0
# The dual step is at least this share of the tolerance, so that the dual objective always rises.
_LEAST_STEP = 0.01
_WRONG_WEIGHT = 1e8


def dual_feasible(xp: Ops, nonbasics: Variables, z: Array, tolerance: Array) -> Array:
    """Cost shifting gives each z the sign that its bound needs. Cost perturbation breaks ties."""
    n, (value, lower, upper) = z.shape[-1], nonbasics
    size = xp.abs(z) + tolerance * tie_breakers(xp, n)
    shifted = xp.where(value == lower, size, xp.where(value == upper, -size, 0.0))
    return xp.where(lower == upper, z, shifted)


def choose_row(xp: Ops, basics: Variables, weights: Array, tolerance: Array) -> Violation:
    excess = basics.value - xp.clip(basics.value, basics.lower, basics.upper)
    excess = xp.where(both(xp.abs(excess) > tolerance, weights < math.inf), excess, 0.0)
    i = xp.argmax(excess * excess / weights)
    return Violation(i, xp.take(excess, i))


class Entering(NamedTuple):
    j: Array
    exists: Mask
    # After the bound flips.
    nonbasic_values: Array
    basic_values: Array


def ratio_test(
    xp: Ops,
    solution: BasicSolution,
    row: Array,
    excess: Array,
    tolerances: WorkingTolerances,
    least: Array,
    noise: Array,
) -> Entering:
    """The first reduced cost to reach zero, or a later one if flipping the earlier falls short.

    No pivot is below `noise`. The quick first look uses `least`, which need not wait for the row.
    """
    (value, lower, upper), needed = solution.nonbasics, xp.abs(excess) - tolerances.primal

    def breakpoints(value: Array, least: Array) -> tuple[Array, Array, Array]:
        rises = row * excess < 0.0
        end = xp.where(rises, upper, lower)
        speed = xp.where((end != value) & (xp.abs(row) > least), xp.abs(row), 0.0)
        # The tolerance lets the largest of near ties be the pivot (Harris, 1973).
        price = xp.maximum(xp.where(rises, solution.z, -solution.z), 0.0) + tolerances.dual
        return end, speed, price

    def flipping(first: Entering) -> Entering:
        end, speed, price = breakpoints(value := first.nonbasic_values, noise)
        at, relief = price / speed, xp.where(speed > 0.0, speed * xp.abs(end - value), 0.0)
        limit, exists = minimising_breakpoint(xp, at, relief, -needed)
        flipped = solution.with_values(value, first.basic_values).moved_to(
            xp, xp.where(exists & (at < limit), end, value)
        )
        j = xp.argmax(xp.where(at == limit, speed, 0.0))
        return Entering(j, exists, flipped.nonbasics.value, flipped.basics.value)

    _, speed, price = breakpoints(value, least)
    j = xp.argmax(speed / price)
    pivot, own = xp.take(row, j), solution.nonbasics.at(xp, j)
    room = xp.where(pivot * excess < 0.0, own.upper, own.lower) - own.value
    exists = (room != 0.0) & (xp.abs(pivot) > least)
    falls_short = (xp.abs(pivot * room) < needed) | (xp.abs(pivot) <= noise)
    return xp.when(
        exists & falls_short, flipping, Entering(j, exists, value, solution.basics.value)
    )


def pivoted(
    xp: Ops,
    solution: BasicSolution,
    pivot: Pivot,
    excess: Array,
    entering: Entering,
    tolerance: Array,
    update: Update = Basis.updated,
) -> BasicSolution:
    sign = xp.where(xp.take(pivot.row, pivot.j) * excess < 0.0, 1.0, -1.0)
    price = sign * xp.maximum(sign * xp.take(solution.z, pivot.j), _LEAST_STEP * tolerance)
    solution = solution.with_values(entering.nonbasic_values, entering.basic_values)
    return solution.pivoted(xp, pivot, excess > 0.0, price, entering.exists, update)


def step(xp: Ops, tolerances: WorkingTolerances, state: SimplexState) -> SimplexState:
    solution, (i, excess) = state.solution, state.violation
    tolerances = tolerances._replace(dual=tolerances.relaxation * tolerances.dual)
    row = solution.basis.factor.row(i)
    slight = xp.abs(excess) <= tolerances.slight
    noise = xp.where(slight, _SAFE_PIVOT, 1.0) * noise_in(xp, row)
    entering = ratio_test(xp, solution, row, excess, tolerances, pivot_tolerance(xp), noise)
    pivot, moves = (
        Pivot(i, entering.j, row, solution.basis.factor.column(entering.j)),
        entering.exists,
    )
    cycle, repeats = state.cycle.after(xp, solution.basis, pivot, False)
    solution = pivoted(xp, solution, pivot, excess, entering, tolerances.dual)

    # A slight violation that no pivot mends is passed over. If it is real, certification finds it.
    # So is a row whose weight proves far too low, since another will make a clearer certificate.
    weight = xp.where(slight, math.inf, xp.max_norm(row) * xp.max_norm(row))
    passed = ~moves & (weight > _WRONG_WEIGHT * xp.take(state.row_weights, i))
    weights = devex(xp, state.row_weights, i, pivot.column, moves)
    here = xp.arange(weights.shape[-1]) == xp.where(passed, i, math.nan)
    weights = xp.where(here, weight, weights)
    following = choose_row(xp, solution.basics, weights, tolerances.primal)
    violation = xp.select(moves | passed, following, state.violation)
    halts = ((moves & repeats) | ~(moves | passed)) & (violation.excess != 0.0)
    return state._replace(
        solution=solution,
        violation=violation,
        row_weights=weights,
        cycle=cycle,
        steps=state.steps + xp.as_float(moves),
        stuck=either(halts, solution.basis.factor.failed),
    )
