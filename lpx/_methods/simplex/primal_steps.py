"""Primal steps from a feasible corner, for members whose costs alone differ from the reference's.

They are the pivots of Conn's first algorithm, once no constraint is violated.
"""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._methods.algebra.tableau import Pivot
from lpx._methods.simplex.corner import Corner, Data, devex, least_pivot
from lpx._methods.simplex.dual_steps import worst_row


class State(NamedTuple):
    corner: Corner
    weights: Array
    # The entry that is to be released, and its reduced cost, which is zero if none is.
    entering: Array
    price: Array
    # A row that the first corner violates, and by how much. No step is then taken.
    leaving: Array
    excess: Array
    moved: Mask
    finished: Mask


def _steepest(xp: Ops, data: Data, corner: Corner, weights: Array) -> tuple[Array, Array]:
    (_, value, lower, upper), z = corner.nonbasics, corner.z
    attractive = (xp.abs(z) > data.tolerances.of_costs) & (xp.where(z > 0.0, lower, upper) != value)
    z = xp.where(attractive, z, 0.0)
    entering = xp.argmax(z * z / weights)
    return entering, xp.take(z, entering)


def begin(xp: Ops, data: Data, corner: Corner) -> State:
    m, n = corner.T.shape
    weights, violated = xp.full(n, 1.0), worst_row(xp, data, corner.basics, xp.full(m, 1.0))
    entering, price = _steepest(xp, data, corner, weights)
    finished = (price == 0.0) | (violated[1] != 0.0)
    return State(corner, weights, entering, price, *violated, xp.full(1, False), finished)


def step(xp: Ops, data: Data, state: State) -> State:
    corner, j, price, slack = state.corner, state.entering, state.price, data.tolerances.of_bounds
    basics, own, column = corner.basics, corner.nonbasics.at(xp, j), corner.T.T.row(j)
    rises = column * price < 0.0
    room = xp.maximum(
        xp.where(rises, basics.upper - basics.value, basics.value - basics.lower), 0.0
    )
    # The slack lets the largest of near ties be the pivot (Harris, 1973).
    urgency = xp.where(xp.abs(column) > least_pivot(xp), xp.abs(column), 0.0) / (room + slack)
    i = xp.argmax(urgency)
    end = xp.where(price > 0.0, own.lower, own.upper)
    span, blocked = xp.abs(end - own.value), xp.take(urgency, i)
    pivots = blocked * span > 1.0
    flips = ~pivots & (span < math.inf)

    shifted = basics.value + xp.where(flips, end - own.value, 0.0) * column
    corner = corner.with_values(
        shifted, xp.put(corner.nonbasics.value, xp.where(flips, j, math.nan), end)
    )
    pivot = Pivot(i, j, corner.T.row(i), column)
    corner = corner.pivoted(xp, data.form, pivot, xp.take(column, i) * price < 0.0, price, pivots)
    weights, moves = devex(xp, state.weights, j, pivot.row, pivots), pivots | flips
    j, price = xp.select(moves, _steepest(xp, data, corner, weights), (j, price))
    finished = ~moves | (price == 0.0)
    return State(corner, weights, j, price, state.leaving, state.excess, moves, finished)


def ray(xp: Ops, data: Data, state: State) -> Array:
    corner, n = state.corner, state.corner.T.shape[1]

    def edge(_: Array) -> Array:
        own = xp.where(xp.arange(n) == state.entering, -state.price, 0.0)
        return data.form.x_of(
            corner.in_order(xp, own, -state.price * corner.T.T.row(state.entering))
        )

    return xp.when(state.price != 0.0, edge, xp.full(n, 0.0))
