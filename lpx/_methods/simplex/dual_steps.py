"""The steps of the bounded dual simplex method (Koberstein, 2005).

Every nonbasic entry rests at the end of its range that its reduced cost prefers. Where that end is
absent or far, an artificial one stands in for it. An entry that costs nothing may rest anywhere.
"""

import math
from functools import partial
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Matrix, Ops
from lpx._methods.algebra.breakpoints import minimising_breakpoint
from lpx._methods.algebra.tableau import Pivot
from lpx._methods.simplex.corner import Corner, Data, Part, devex, least_pivot, noise_in, reach


class Box(NamedTuple):
    """The artificial bounds."""

    radius: Array
    in_use: Mask
    # With a ray in hand, the costs are dropped, and only a feasible point is sought.
    has_ray: Mask
    ray: Array


class State(NamedTuple):
    corner: Corner
    weights: Array
    box: Box
    # The row that is to leave, and its distance beyond its bound, which is zero if none is.
    leaving: Array
    excess: Array
    moved: Mask
    finished: Mask


def _nudges(xp: Ops, data: Data, entries: Part) -> Array:
    """Unequal additions to the reduced costs. They break ties, and so prevent cycling."""
    n, (_, value, lower, upper) = data.form.A.shape[1], entries
    size = data.tolerances.of_costs * (1.0 + xp.sqrt(xp.arange(n) / xp.number(n)))
    return xp.where(value == lower, size, xp.where(value == upper, -size, 0.0))


def worst_row(xp: Ops, data: Data, basics: Part, weights: Array) -> tuple[Array, Array]:
    excess = basics.excess(xp, data.tolerances.of_bounds)
    leaving = xp.argmax(excess * excess / weights)
    return leaving, xp.take(excess, leaving)


def _pinned(xp: Ops, entries: Part, below: Mask, above: Mask) -> Part:
    """With artificial bounds where these entries rest."""
    _, value, lower, upper = entries
    return entries._replace(
        lower=xp.where(below, value, lower), upper=xp.where(above, value, upper)
    )


def begin(xp: Ops, data: Data, corner: Corner) -> State:
    (m, n), z, (_, value, lower, upper) = corner.T.shape, corner.z, corner.nonbasics
    falls, rises = z > data.tolerances.of_costs, z < -data.tolerances.of_costs
    home = xp.clip(xp.full(n, 0.0), lower, upper)
    value = xp.where(falls, xp.maximum(lower, home - reach(xp)), value)
    value = xp.where(rises, xp.minimum(upper, home + reach(xp)), value)
    below, above = falls & (value > lower), rises & (value < upper)
    corner = corner.resting_at(xp, data, value)
    nonbasics = _pinned(xp, corner.nonbasics, below, above)
    corner = corner._replace(nonbasics=nonbasics, z=z + _nudges(xp, data, nonbasics))
    no, weights = xp.full(1, False), xp.full(m, 1.0)
    box = Box(xp.full(1, reach(xp)), xp.some(below | above), no, xp.full(n, 0.0))
    leaving, excess = worst_row(xp, data, corner.basics, weights)
    return State(corner, weights, box, leaving, excess, no, (excess == 0.0) & ~box.in_use)


class _Choice(NamedTuple):
    entering: Array
    exists: Mask
    basic_values: Array
    nonbasic_values: Array


def _ratio_test(xp: Ops, data: Data, corner: Corner, row: Array, excess: Array) -> _Choice:
    """The first reduced cost to reach zero, or a later one if flipping the earlier falls short."""
    (_, value, lower, upper), tolerances = corner.nonbasics, data.tolerances
    needed, noise = xp.abs(excess) - tolerances.of_bounds, noise_in(xp, row)

    def speeds_and_prices(value: Array, least: Array) -> tuple[Array, Array, Array]:
        rises = row * excess < 0.0
        end = xp.where(rises, upper, lower)
        speed = xp.where((end != value) & (xp.abs(row) > least), xp.abs(row), 0.0)
        # The tolerance lets the largest of near ties be the pivot (Harris, 1973).
        price = xp.maximum(xp.where(rises, corner.z, -corner.z), 0.0) + tolerances.of_costs
        return end, speed, price

    def long_step(choice: _Choice) -> _Choice:
        value = choice.nonbasic_values
        end, speed, price = speeds_and_prices(value, noise)
        at, relief = price / speed, xp.where(speed > 0.0, speed * xp.abs(end - value), 0.0)
        limit, exists = minimising_breakpoint(xp, at, relief, -needed)
        flipped = xp.where(exists & (at < limit), end, value)
        entering = xp.argmax(xp.where(at == limit, speed, 0.0))
        basic_values = xp.when(
            xp.some(flipped != value),
            lambda before: before + corner.T @ (flipped - value),
            choice.basic_values,
        )
        return _Choice(entering, exists, basic_values, flipped)

    _, speed, price = speeds_and_prices(value, least_pivot(xp))
    first = xp.argmax(speed / price)
    pivot, own = xp.take(row, first), corner.nonbasics.at(xp, first)
    room = xp.where(pivot * excess < 0.0, own.upper, own.lower) - own.value
    exists = (room != 0.0) & (xp.abs(pivot) > least_pivot(xp))
    choice = _Choice(first, exists, corner.basics.value, value)
    return xp.when(
        exists & ((xp.abs(pivot * room) < needed) | (xp.abs(pivot) <= noise)), long_step, choice
    )


def _is_rounding(xp: Ops, data: Data, row: Array, entering: Array, excess: Array) -> Mask:
    """A row that depends on others just misses its limit, with only rounded zeros to mend it.

    A pivot on one would wreck the tableau. If the violation is real, certification finds it.
    """
    slight = xp.abs(excess) <= 100.0 * data.tolerances.of_bounds
    return slight & (xp.abs(xp.take(row, entering)) <= xp.eps**-0.2 * noise_in(xp, row))


def step(xp: Ops, data: Data, state: State) -> State:
    corner, i, excess = state.corner, state.leaving, state.excess
    row = corner.T.row(i)
    j, exists, *values = _ratio_test(xp, data, corner, row, excess)
    excess = xp.where(exists & _is_rounding(xp, data, row, j, excess), 0.0, excess)
    pivot, moves = Pivot(i, j, row, corner.T.T.row(j)), exists & (excess != 0.0)
    # The reduced costs always move forwards, so the dual objective rises at every step.
    sign = xp.where(xp.take(row, j) * excess < 0.0, 1.0, -1.0)
    price = sign * xp.maximum(sign * xp.take(corner.z, j), 0.01 * data.tolerances.of_costs)
    corner = corner.with_values(*values).pivoted(xp, data.form, pivot, excess > 0.0, price, moves)
    weights = devex(xp, state.weights, i, pivot.column, moves)

    leaving, excess = xp.select(moves, worst_row(xp, data, corner.basics, weights), (i, excess))
    state = State(corner, weights, state.box, leaving, excess, moves, ~moves | (excess == 0.0))
    # The tableau stays outside, so that no engine copies it.
    bare = state._replace(corner=corner._replace(T=None))  # type: ignore[arg-type]
    bare = xp.when(
        state.finished & state.box.in_use, partial(_without_box, xp, data, corner.T), bare
    )
    return bare._replace(corner=bare.corner._replace(T=corner.T))


def _without_box(xp: Ops, data: Data, T: Matrix, state: State) -> State:
    """At the boxed problem's end: widen the box where it matters, or else leave it."""
    form, box, (_, basics, held, z) = data.form, state.box, state.corner
    lower, upper = (xp.take(side, held.number) for side in (form.lower, form.upper))
    below = (held.value == held.lower) & (held.lower > lower)
    artificial = below | ((held.value == held.upper) & (held.upper < upper))
    outwards, feasible = xp.where(below, -1.0, 1.0), state.excess == 0.0
    relief = T.row(state.leaving) * outwards * xp.where(state.excess > 0.0, -1.0, 1.0)
    costly = ~box.has_ray & (xp.abs(z) > 100.0 * data.tolerances.of_costs)
    direction = xp.where(
        artificial & xp.where(feasible, costly, relief > least_pivot(xp)), outwards, 0.0
    )
    cramped, change = xp.max_norm(direction) > 0.0, T @ direction

    def is_endless(move: Array, least: Array, most: Array) -> Mask:
        ahead = xp.where(move > 0.0, most, -least)
        return xp.every((xp.abs(move) <= least_pivot(xp)) | (ahead == math.inf))

    endless = is_endless(direction, lower, upper) & is_endless(change, basics.lower, basics.upper)
    is_ray = feasible & cramped & endless
    ray = xp.when(
        is_ray, lambda _: form.x_of(state.corner.in_order(xp, direction, change)), box.ray
    )

    radius = xp.where(cramped & ~is_ray, reach(xp), 1.0) * box.radius
    goes_home = artificial & feasible & (is_ray | ~cramped)
    value = xp.clip(xp.where(goes_home, 0.0, held.value + radius * direction), lower, upper)
    stays, move = artificial & ~goes_home, value - held.value
    held = _pinned(xp, Part(held.number, value, lower, upper), stays & below, stays & ~below)
    z = xp.where(goes_home | is_ray, _nudges(xp, data, held), z)
    basics = basics._replace(value=basics.value + T @ move)
    leaving, excess = worst_row(xp, data, basics, state.weights)
    settled = (xp.max_norm(move) == 0.0) | (feasible & ~cramped & (excess == 0.0))
    leaving, excess = xp.select(settled, (state.leaving, state.excess), (leaving, excess))
    return state._replace(
        corner=state.corner._replace(basics=basics, nonbasics=held, z=z),
        box=Box(radius, box.in_use, box.has_ray | is_ray, ray),
        leaving=leaving,
        excess=excess,
        finished=settled | (radius > 1.0 / xp.eps),
    )


def ray(xp: Ops, data: Data, state: State) -> Array:
    return state.box.ray
