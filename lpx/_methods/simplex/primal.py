"""The primal simplex method, from a feasible solution.

At an optimum it can push the superbasic variables to their bounds, which is crossover.
"""

import math
from functools import partial
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops, either
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.simplex.basic_solution import BasicSolution, Update, Variables
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.state import (
    Edge,
    SimplexState,
    devex,
    noise_in,
    pivot_tolerance,
    tie_breakers,
)
from lpx._methods.simplex.tableau import Pivot


def dual_infeasible(xp: Ops, nonbasics: Variables, z: Array, tolerance: Array) -> Mask:
    value, lower, upper = nonbasics
    return (xp.abs(z) > tolerance) & (xp.where(z > 0.0, lower, upper) != value)


def off_their_bounds(xp: Ops, basics: Variables, size: Array) -> Array:
    """Their values after a perturbation of the rows' limits, which breaks ties."""
    m, (value, lower, upper) = basics.value.shape[-1], basics
    margin = xp.minimum(size * tie_breakers(xp, m), 0.25 * (upper - lower))
    return xp.clip(value, lower + margin, upper - margin)


def choose_column(
    xp: Ops, nonbasics: Variables, z: Array, weights: Array, tolerance: Array, to_vertex: bool
) -> Edge:
    def prices(variables: Variables, z: Array) -> Array:
        return xp.where(dual_infeasible(xp, variables, z, tolerance), z, 0.0)

    each = prices(nonbasics, z)
    j = xp.argmax(each * each / weights)
    # Working one out again costs less than storing them all.
    price = prices(own := nonbasics.at(xp, j), xp.take(z, j))
    end = xp.where(price == 0.0, own.value, xp.where(price > 0.0, own.lower, own.upper))

    def push(_: Edge) -> Edge:
        ends = nonbasics.at_a_vertex(xp)
        j = xp.argmax(xp.as_float(ends != nonbasics.value))
        return Edge(j, xp.take(ends, j), xp.take(ends - nonbasics.value, j))

    edge = Edge(j, end, end - own.value)
    return xp.when(price == 0.0, push, edge) if to_vertex else edge


class Leaving(NamedTuple):
    i: Array
    # Whether it meets a bound before the edge ends, and how far along the edge.
    exists: Mask
    length: Array


def ratio_test(
    xp: Ops, basics: Variables, column: Array, move: Array, tolerance: Array, noise: Array
) -> Leaving:
    """The tolerance lets the largest of near ties be the pivot (Harris, 1973)."""

    def room(variables: Variables, column: Array) -> Array:
        (value, lower, upper), rises = variables, xp.where(move > 0.0, column, -column) > 0.0
        return xp.maximum(xp.where(rises, upper - value, value - lower), 0.0)

    speed = xp.where(xp.abs(column) > noise, xp.abs(column), 0.0)
    urgency = speed / (room(basics, column) + tolerance)
    i, exists = xp.argmax(urgency), xp.largest(urgency) * xp.abs(move) > 1.0
    pivot = xp.take(column, i)
    return Leaving(i, exists, room(basics.at(xp, i), pivot) / xp.abs(pivot))


def moved(
    xp: Ops,
    solution: BasicSolution,
    pivot: Pivot,
    edge: Edge,
    leaving: Leaving,
    update: Update = Basis.updated,
) -> tuple[BasicSolution, Mask]:
    """By a pivot, or else by a bound flip, and whether there was either."""
    flips = ~leaving.exists & (xp.abs(edge.move) < math.inf) & (edge.move != 0.0)
    move = xp.where(flips, edge.move, 0.0)
    solution = solution.with_values(
        xp.put(solution.nonbasics.value, xp.where(flips, edge.j, math.nan), edge.end),
        xp.skippable(lambda: flips, lambda old: old + move * pivot.column, solution.basics.value),
    )
    to_upper, price = xp.take(pivot.column, pivot.i) * edge.move > 0.0, xp.take(solution.z, edge.j)
    solution = solution.pivoted(xp, pivot, to_upper, price, leaving.exists, update)
    return solution, leaving.exists | flips


def step(
    xp: Ops, to_vertex: bool, tolerances: WorkingTolerances, state: SimplexState
) -> SimplexState:
    solution, edge, factor = state.solution, state.edge, state.solution.basis.factor
    column = factor.column(edge.j)
    noise = noise_in(xp, column)
    test = partial(ratio_test, xp, solution.basics, column, edge.move, tolerances.primal)
    # The first look need not wait for the column's norm, which seldom matters.
    leaving = test(pivot_tolerance(xp))
    leaving = xp.when(xp.abs(xp.take(column, leaving.i)) <= noise, lambda _: test(noise), leaving)
    pivot = Pivot(leaving.i, edge.j, factor.row(leaving.i), column)
    progress = ~leaving.exists | (leaving.length > tolerances.primal)
    cycle, repeats = state.cycle.after(xp, solution.basis, pivot, progress)
    solution, moves = moved(xp, solution, pivot, edge, leaving)
    weights = devex(xp, state.column_weights, edge.j, pivot.row, leaving.exists)
    following = choose_column(
        xp, solution.nonbasics, solution.z, weights, tolerances.dual, to_vertex
    )
    return state._replace(
        solution=solution,
        edge=xp.select(moves, following, edge),
        column_weights=weights,
        cycle=cycle,
        steps=state.steps + xp.as_float(moves),
        stuck=either(repeats | ~moves, solution.basis.factor.failed),
    )
