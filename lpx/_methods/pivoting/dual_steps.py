"""The steps of the bounded dual simplex method (Koberstein, 2005), in the tableau's own order.

Every nonbasic entry rests at the end of its range that its reduced cost prefers. Where that end is
absent or far, an artificial one stands in for it.
"""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Matrix, Ops, either
from lpx._methods.algebra.breakpoints import minimising_breakpoint
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.algebra.tableau import Pivot, Tableau, exchange
from lpx._methods.algebra.tolerances import Tolerances


class Data(NamedTuple):
    form: Stacked
    tolerances: Tolerances


class Basics(NamedTuple):
    number: Array
    value: Array
    lower: Array
    upper: Array
    # Devex's estimate of each row's squared norm.
    weight: Array


class Nonbasics(NamedTuple):
    number: Array
    value: Array
    # The move to the other end of the range.
    span: Array
    z: Array


class Box(NamedTuple):
    """The artificial bounds."""

    radius: Array
    in_use: Mask
    # With a ray in hand, the costs are dropped, and only a feasible point is sought.
    has_ray: Mask
    ray: Array


class State(NamedTuple):
    T: Matrix
    basics: Basics
    nonbasics: Nonbasics
    box: Box
    # The row that is to leave, and its distance beyond its bound, which is zero if none is.
    leaving: Array
    excess: Array
    moved: Mask
    finished: Mask


def _reach(xp: Ops) -> float:
    """The box's first radius, and the factor by which it grows."""
    return float(xp.eps**-0.2)


def _nudges(xp: Ops, data: Data) -> Array:
    """Unequal additions to the reduced costs. They break ties, and so prevent cycling."""
    n = data.form.A.shape[1]
    return data.tolerances.of_costs * (1.0 + xp.sqrt(xp.arange(n) / xp.number(n)))


def _priced(xp: Ops, data: Data, basics: Basics) -> tuple[Array, Array]:
    excess = basics.value - xp.clip(basics.value, basics.lower, basics.upper)
    excess = xp.where(xp.abs(excess) > data.tolerances.of_bounds, excess, 0.0)
    leaving = xp.argmax(excess * excess / basics.weight)
    return leaving, xp.take(excess, leaving)


def begin(xp: Ops, data: Data, tableau: Tableau | None, prefers_upper: Mask = False) -> State:
    """From the slack basis by default. `prefers_upper` places the entries that cost nothing."""
    form, (m, n) = data.form, data.form.A.shape
    if tableau is None:
        tableau, z = Tableau.of(xp, form.A), form.x_of(form.cost)
        lower, upper = form.x_of(form.lower), form.x_of(form.upper)
        limits = form.s_of(form.lower), form.s_of(form.upper)
    else:
        z = xp.take(form.cost, tableau.nonbasic) + tableau.T.T @ xp.take(form.cost, tableau.basic)
        lower, upper = (xp.take(side, tableau.nonbasic) for side in (form.lower, form.upper))
        limits = xp.take(form.lower, tableau.basic), xp.take(form.upper, tableau.basic)
    home = xp.clip(xp.full(n, 0.0), lower, upper)
    least, most = xp.maximum(lower, home - _reach(xp)), xp.minimum(upper, home + _reach(xp))
    idle = xp.abs(z) <= data.tolerances.of_costs
    at_upper = xp.where(idle, (upper == most) & either(prefers_upper, lower < least), z < 0.0)
    value, sign = xp.where(at_upper, most, least), xp.where(at_upper, -1.0, 1.0)
    span = xp.where(at_upper, lower, upper) - value
    z = sign * (xp.abs(z) + _nudges(xp, data))
    basics = Basics(tableau.basic, tableau.T @ value, *limits, xp.full(m, 1.0))
    no, artificial = xp.full(1, False), (value > lower) & (value < upper)
    box = Box(xp.full(1, _reach(xp)), xp.some(artificial), no, xp.full(n, 0.0))
    nonbasics = Nonbasics(tableau.nonbasic, value, span, z)
    return State(tableau.T, basics, nonbasics, box, *_priced(xp, data, basics), no, no)


class _Choice(NamedTuple):
    entering: Array
    exists: Mask
    basic_values: Array
    value: Array
    span: Array


def _ratio_test(xp: Ops, data: Data, state: State, row: Array) -> _Choice:
    """The first reduced cost to reach zero, or a later one if flipping the earlier falls short."""
    (_, value, span, z), needed = state.nonbasics, xp.abs(state.excess)
    # How much of the excess each entry would remove on the way to its other end.
    relief = -(row * state.excess) * span
    speed = xp.where((relief > 0.0) & (xp.abs(row) > xp.eps**0.6), xp.abs(row), 0.0)
    # The tolerance lets the largest of near ties be the pivot (Harris, 1973).
    price = xp.maximum(xp.where(span > 0.0, z, -z), 0.0) + data.tolerances.of_costs
    first = xp.argmax(speed / price)
    first_speed = xp.take(speed, first)

    def long_step(choice: _Choice) -> _Choice:
        at, rises = price / speed, speed * xp.abs(choice.span)
        slope = data.tolerances.of_bounds - needed
        limit, exists = minimising_breakpoint(xp, at, xp.where(speed > 0.0, rises, 0.0), slope)
        flips = exists & (at < limit)
        move = xp.where(flips, choice.span, 0.0)
        return _Choice(
            xp.argmax(xp.where(at == limit, speed, 0.0)),
            exists,
            choice.basic_values + state.T @ move,
            choice.value + move,
            xp.where(flips, -choice.span, choice.span),
        )

    falls_short = first_speed * xp.abs(xp.take(span, first)) < needed - data.tolerances.of_bounds
    choice = _Choice(first, first_speed > 0.0, state.basics.value, value, span)
    return xp.when(choice.exists & falls_short, long_step, choice)


def step(xp: Ops, data: Data, state: State) -> State:
    (m, n), basics, nonbasics, i = state.T.shape, state.basics, state.nonbasics, state.leaving
    row = state.T.row(i)
    j, moves, values, resting, span = _ratio_test(xp, data, state, row)
    column, per_pivot = state.T.T.row(j), xp.where(moves, 1.0 / xp.take(row, j), 0.0)
    at_i, at_j = moves & (xp.arange(m) == i), moves & (xp.arange(n) == j)

    # The leaving entry goes to the bound that it broke, and the entering one makes that so.
    lower, upper, above = xp.take(basics.lower, i), xp.take(basics.upper, i), state.excess > 0.0
    bound, entering = xp.where(above, upper, lower), xp.take(nonbasics.number, j)
    length = xp.where(moves, (bound - xp.take(values, i)) * per_pivot, 0.0)
    weight = xp.take(basics.weight, i) * per_pivot * per_pivot
    basics = Basics(
        xp.where(at_i, entering, basics.number),
        xp.where(at_i, xp.take(resting, j) + length, values + length * column),
        xp.where(at_i, xp.take(data.form.lower, entering), basics.lower),
        xp.where(at_i, xp.take(data.form.upper, entering), basics.upper),
        xp.where(
            at_i, xp.maximum(weight, 1.0), xp.maximum(basics.weight, column * column * weight)
        ),
    )

    # The reduced costs always move forwards, so the dual objective rises at every step.
    price = xp.maximum(xp.abs(xp.take(nonbasics.z, j)), 0.01 * data.tolerances.of_costs)
    price = xp.where(xp.take(span, j) > 0.0, price, -price) * per_pivot
    nonbasics = Nonbasics(
        xp.where(at_j, xp.take(state.basics.number, i), nonbasics.number),
        xp.where(at_j, bound, resting),
        xp.where(at_j, xp.where(above, lower - upper, upper - lower), span),
        xp.where(at_j, price, nonbasics.z - price * row),
    )
    T = exchange(xp, state.T, Pivot(i, j, row, column), moves)

    leaving, excess = xp.select(moves, _priced(xp, data, basics), (i, state.excess))
    finished = ~moves | (excess == 0.0)
    after = State(T, basics, nonbasics, state.box, leaving, excess, moves, finished)
    changing = _Changing(basics.value, *nonbasics[1:], state.box, leaving, excess, finished)
    changing = xp.when(
        finished & state.box.in_use, lambda old: _without_box(xp, data, after, row, old), changing
    )
    return after._replace(
        basics=basics._replace(value=changing.basic_values),
        nonbasics=Nonbasics(nonbasics.number, changing.value, changing.span, changing.z),
        **{name: getattr(changing, name) for name in ("box", "leaving", "excess", "finished")},
    )


class _Changing(NamedTuple):
    basic_values: Array
    value: Array
    span: Array
    z: Array
    box: Box
    leaving: Array
    excess: Array
    finished: Mask


def _without_box(xp: Ops, data: Data, state: State, row: Array, old: _Changing) -> _Changing:
    """At the boxed problem's end: widen the box where it matters, or else leave it."""
    form, basics, box, slack = data.form, state.basics, old.box, data.tolerances.of_bounds
    lower, upper = (xp.take(side, state.nonbasics.number) for side in (form.lower, form.upper))
    artificial = (old.value > lower + slack) & (old.value < upper - slack)
    outwards, feasible = xp.where(old.span > 0.0, -1.0, 1.0), old.excess == 0.0
    pressed = xp.where(
        feasible,
        ~box.has_ray & (xp.abs(old.z) > 100.0 * data.tolerances.of_costs),
        row * outwards * old.excess < -(xp.eps**0.6) * xp.abs(old.excess),
    )
    direction = xp.where(artificial & pressed, outwards, 0.0)
    cramped, change = xp.max_norm(direction) > 0.0, state.T @ direction

    def is_endless(move: Array, least: Array, most: Array) -> Mask:
        ahead = xp.where(move > 0.0, most, -least)
        return xp.every((xp.abs(move) <= xp.eps**0.6) | (ahead == math.inf))

    endless = is_endless(direction, lower, upper) & is_endless(change, basics.lower, basics.upper)
    is_ray = feasible & cramped & endless
    order = xp.concat([state.nonbasics.number, basics.number])
    ray = xp.when(
        is_ray, lambda _: form.x_of(xp.placed(xp.concat([direction, change]), order)), box.ray
    )

    radius = xp.where(cramped & ~is_ray, _reach(xp), 1.0) * box.radius
    goes_home = artificial & feasible & (is_ray | ~cramped)
    value = xp.clip(xp.where(goes_home, 0.0, old.value + radius * direction), lower, upper)
    rises = xp.where(goes_home, value < upper, old.span > 0.0)
    span = xp.where(rises, upper, lower) - value
    z = xp.where(goes_home | is_ray, xp.where(rises, 1.0, -1.0) * _nudges(xp, data), old.z)
    values = old.basic_values + state.T @ (value - old.value)
    leaving, excess = _priced(xp, data, basics._replace(value=values))
    settled = (xp.max_norm(value - old.value) == 0.0) | (feasible & ~cramped & (excess == 0.0))
    leaving, excess = xp.select(settled, (old.leaving, old.excess), (leaving, excess))
    box = Box(radius, box.in_use, box.has_ray | is_ray, ray)
    return _Changing(
        values, value, span, z, box, leaving, excess, settled | (radius > 1.0 / xp.eps)
    )
