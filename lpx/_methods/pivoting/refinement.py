"""The last resort: the two-phase simplex method, with every decision made on refined values.

A violation, a reduced cost or a pivot counts only if rounding of the data cannot explain it. That
test is entry by entry, so it holds however the problem is scaled.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.certificates import check_farkas
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled, Style
from lpx._methods.algebra.refined_basis import RefinedBasis
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.algebra.tableau import Tableau
from lpx._methods.base import Algorithm, Snapshot
from lpx._methods.pivoting import allowances
from lpx._methods.pivoting.allowances import Data, Give
from lpx._methods.pivoting.first_basis import AT_LOWER, AT_UPPER, BASIC, BETWEEN, likeliest_basis

# After so many steps of no length, entries are taken in turn, which does not cycle.
_MOST_STALLS = 8.0


class Vertex(NamedTuple):
    """What is known at a basis. Each `own` is an entry's allowance, before the basis spreads it."""

    v: Doubled
    # The moves that would take each entry to its bounds.
    to_lower: Array
    to_upper: Array
    own: Array
    slack: Array
    # The gradient of the sum of the violations, or else of the objective.
    gradient: Array
    feasible: Mask
    z: Doubled
    own_cost: Array
    noise: Array
    sound: Mask


class State(NamedTuple):
    tableau: Tableau
    # Where each held entry rests. BETWEEN is at zero.
    side: Array
    give: Give
    # Larger costs are cut to this for as long as none of them is paid.
    ceiling: Array
    # Whether noise in the costs is passed over, as it is once it has pointed along a ray.
    noisy: Mask
    # The last vertex that was assessed, and the edge that left it.
    vertex: Vertex
    edge: Array
    released: Array
    stalls: Array
    finished: Mask


@dataclass(frozen=True)
class Refinement(Algorithm):
    to_vertex: bool
    scaling = Style.CAREFUL

    def iteration_limit(self, rows: int, columns: int) -> int:
        return 50 + 3 * (rows + columns)

    def init(self, xp: Ops, scaled: Scaled) -> tuple[Data, State]:
        form = Stacked.of(xp, scaled.lp)
        tableau, target = likeliest_basis(xp, form, scaled.start)
        zeros, zero, no = xp.full(form.size, 0.0), xp.full(1, 0.0), xp.full(1, False)
        on_bound = (target == form.lower) | (target == form.upper)
        target = xp.where(on_bound, target, xp.clip(zeros, form.lower, form.upper))
        side = xp.where(target == form.upper, AT_UPPER, BETWEEN)
        side = xp.where(target == form.lower, AT_LOWER, side)
        v, z = Doubled(tableau.extended(xp, target), zeros), Doubled(zeros, zeros)
        vertex = Vertex(v, zeros, zeros, zeros, zeros, zeros, no, z, zeros, zeros, no)
        ceiling = xp.eps**-0.75 * scaled.standards.costs.small
        state = State(tableau, side, Give(zeros, zeros), ceiling, no, vertex, zeros, zero, zero, no)
        return Data(scaled.lp, form, scaled.standards), state

    def step(self, xp: Ops, data: Data, state: State) -> State:
        form, numbers = data.form, xp.arange(data.form.size)
        basis = RefinedBasis(xp, form, state.tableau)
        vertex = _assess(xp, data, state, basis)
        # A cut cost that is paid must be known better before anything is made of the optimum.
        cut = vertex.feasible & (xp.abs(form.cost) > state.ceiling)
        to_cheapest = xp.where(form.cost > 0.0, vertex.to_lower, vertex.to_upper)
        paid = xp.some(
            cut & (xp.sqrt(xp.full(1, xp.eps)) * vertex.slack < -to_cheapest * _sign(xp, form.cost))
        )

        released, sign, descends = self._release(xp, form, state, vertex, paid)
        unit = xp.where(descends & (numbers == released), 1.0, 0.0)
        edge = basis.extended(Doubled(unit, 0.0 * unit)).value.high
        noise = basis.primal_doubt(allowances.of_direction(xp, data, edge))
        direction = xp.where(xp.abs(edge) > noise, sign * edge, 0.0)
        caught, side, length = _first_stop(xp, vertex, direction)
        moves = vertex.sound & (length < math.inf)
        row = basis.reduced(xp.where(moves & (numbers == caught) & ~state.tableau.held, 1.0, 0.0))
        tableau = state.tableau.rewritten(xp, released, caught, row.value.high, edge, moves)

        raises = ~moves & xp.where(descends, xp.some(cut & (direction != 0.0)), paid)
        on_ray = vertex.feasible & descends & ~moves & ~raises
        stuck = vertex.sound & ~vertex.feasible & ~descends
        give, sides, gave = xp.when(
            stuck,
            lambda _: _forgiven(xp, data, state, basis, vertex),
            (state.give, state.side, xp.full(1, False)),
        )
        return State(
            tableau=tableau,
            side=xp.where(moves & (numbers == caught), side, sides),
            give=give,
            ceiling=xp.where(raises, xp.eps**-0.375, 1.0) * state.ceiling,
            noisy=state.noisy | on_ray,
            vertex=vertex,
            edge=sign * edge,
            released=released,
            stalls=xp.where(length > 0.0, 0.0, state.stalls + 1.0),
            finished=~(moves | gave | (vertex.sound & (raises | (on_ray & ~state.noisy)))),
        )

    def _release(
        self, xp: Ops, form: Stacked, state: State, vertex: Vertex, paid: Mask
    ) -> tuple[Array, Array, Mask]:
        """The held entry to let go, the way it goes, and whether there is one."""
        z, held, numbers = vertex.z.high, state.tableau.held, xp.arange(form.size)
        can_move = xp.where(z < 0.0, vertex.to_upper > 0.0, vertex.to_lower < 0.0)
        gain, sign = xp.where(held & can_move & (xp.abs(z) > vertex.noise), xp.abs(z), 0.0), -z
        if self.to_vertex:
            optimal = vertex.feasible & ~paid & (xp.largest(gain) == 0.0)
            pushed = optimal & _stray(xp, form, state)
            gain = xp.where(pushed, 1.0, gain)
            sign = xp.where(pushed, xp.where(form.upper < -form.lower, 1.0, -1.0), sign)
        turn = xp.where(numbers > state.released, 2.0, 1.0) * float(form.size) - numbers
        released = xp.argmax(xp.where((state.stalls > _MOST_STALLS) & (gain > 0.0), turn, gain))
        return released, _sign(xp, xp.take(sign, released)), xp.largest(gain) > 0.0

    def moved(self, state: State) -> Mask:
        return ~state.finished

    def done(self, xp: Ops, data: Data, state: State) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: Data, state: State) -> Answer:
        form, vertex, held = data.form, state.vertex, state.tableau.held
        basis = RefinedBasis(xp, form, state.tableau)
        v, z = _on_bounds(xp, data, state, basis), _with_right_signs(xp, basis, vertex)
        y = Doubled(form.s_of(z.high - vertex.gradient), form.s_of(z.low))
        fixed_side = xp.where(vertex.z.high < 0.0, AT_UPPER, AT_LOWER)
        side = xp.where(form.lower == form.upper, fixed_side, state.side)
        complete = state.finished & ~xp.some(_stray(xp, form, state)) if self.to_vertex else True
        return Answer(
            x=form.x_of(v.high),
            y=y.high,
            farkas=y.high,
            ray=form.x_of(_ray(xp, data, basis, state.edge)),
            basis=xp.where(held, side, BASIC),
            complete=complete,
            x_low=form.x_of(v.low),
            y_low=y.low,
        )

    def snapshot(self, xp: Ops, data: Data, state: State) -> Snapshot:
        form, vertex = data.form, state.vertex
        x = form.x_of(state.tableau.extended(xp, _resting(xp, form, state).high))
        return Snapshot(x, form.s_of(vertex.z.high), _violation(xp, vertex))


def _sign(xp: Ops, value: Array) -> Array:
    return xp.where(value < 0.0, -1.0, 1.0)


def _stray(xp: Ops, form: Stacked, state: State) -> Mask:
    bounded = xp.isfinite(form.lower) | xp.isfinite(form.upper)
    return state.tableau.held & (state.side == BETWEEN) & bounded


def _resting(xp: Ops, form: Stacked, state: State) -> Doubled:
    def by_side(at_lower: Array, at_upper: Array) -> Array:
        other = xp.where(state.side == AT_UPPER, at_upper, 0.0)
        return xp.where(state.side == AT_LOWER, at_lower, other)

    bound = by_side(form.lower, form.upper)
    return Doubled(bound, 0.0 * bound).plus(by_side(-state.give.below, state.give.above))


def _assess(xp: Ops, data: Data, state: State, basis: RefinedBasis) -> Vertex:
    form, held = data.form, state.tableau.held
    v, sound = basis.extended(_resting(xp, form, state))
    to_lower = -v.minus(form.lower) - state.give.below
    to_upper = -v.minus(form.upper) + state.give.above
    # Exactly zero where an entry rests, and where it has nowhere to go.
    to_lower = xp.where(held & (state.side == AT_LOWER), 0.0, to_lower)
    to_upper = xp.where(held & (state.side == AT_UPPER), 0.0, to_upper)
    own = allowances.of_point(xp, data, v.high)
    slack = basis.primal_doubt(own)
    violations = xp.where(to_upper < -slack, 1.0, xp.where(to_lower > slack, -1.0, 0.0))
    feasible = xp.max_norm(violations) == 0.0
    gradient = xp.where(feasible, xp.clip(form.cost, -state.ceiling, state.ceiling), violations)
    z, priced = basis.reduced(gradient)
    own_cost = allowances.of_multipliers(xp, data, gradient, z.high, feasible, state.noisy)
    noise = basis.dual_doubt(own_cost)
    return Vertex(
        v, to_lower, to_upper, own, slack, gradient, feasible, z, own_cost, noise, sound & priced
    )


def _first_stop(xp: Ops, vertex: Vertex, direction: Array) -> tuple[Array, Array, Array]:
    """Harris's ratio test: the entry that is caught, at which side, and after what length."""
    rising, violated = direction > 0.0, xp.where(vertex.feasible, 0.0, vertex.gradient)
    at_upper = xp.where(violated == 0.0, rising, violated > 0.0)
    room = xp.where(at_upper, vertex.to_upper, vertex.to_lower) * _sign(xp, direction)
    speed = xp.abs(direction)
    room = xp.where((speed > 0.0) & (violated * direction <= 0.0), room, math.inf)
    limit = xp.smallest((xp.maximum(room, 0.0) + 0.25 * vertex.slack) / speed)
    caught = xp.argmax(xp.where((room / speed <= limit) & (room < math.inf), speed, 0.0))
    side = xp.take(xp.where(at_upper, AT_UPPER, AT_LOWER), caught)
    length = xp.take(xp.where(room > vertex.slack, room / speed, 0.0), caught)
    return caught, side, xp.where(limit < math.inf, length, math.inf)


def _violation(xp: Ops, vertex: Vertex) -> Array:
    amounts = xp.maximum(vertex.to_lower, -vertex.to_upper)
    return xp.total(xp.where(~vertex.feasible & (vertex.gradient != 0.0), amounts, 0.0))


def _forgiven(
    xp: Ops, data: Data, state: State, basis: RefinedBasis, vertex: Vertex
) -> tuple[Give, Array, Mask]:
    """At the least violation: widen the bounds in conflict, unless the conflict is a proof."""
    z = xp.where(xp.abs(vertex.z.high) > vertex.noise, vertex.z.high, 0.0)
    pressure = z - vertex.gradient
    farkas = data.form.s_of(_with_right_signs(xp, basis, vertex).high - vertex.gradient)
    proved = check_farkas(xp, data.lp, data.standards, farkas, refined=True)[1]
    give, enough = state.give.widened(xp, data, vertex.v.high, pressure, _violation(xp, vertex))
    gave = enough & ~proved
    side = xp.where(z == 0.0, state.side, xp.where(z > 0.0, AT_LOWER, AT_UPPER))
    return *xp.select(gave, (give, side), (state.give, state.side)), gave


def _on_bounds(xp: Ops, data: Data, state: State, basis: RefinedBasis) -> Doubled:
    """The vertex, with what it violates shared out among the rows."""
    form, vertex = data.form, state.vertex
    move = basis.primal_relief(vertex.own, vertex.to_lower, vertex.to_upper)
    near = 2.0 * xp.eps**0.5 * vertex.slack + vertex.own
    at_lower, at_upper = vertex.to_lower - move >= -near, vertex.to_upper - move <= near
    side = xp.where(at_lower, AT_LOWER, AT_UPPER)
    resting = _resting(xp, form, state._replace(side=side))
    snapped = (at_lower | at_upper) & ~state.tableau.held
    return xp.select(snapped, resting, vertex.v.plus(move))


def _with_right_signs(xp: Ops, basis: RefinedBasis, vertex: Vertex) -> Doubled:
    """The multipliers, with those that are rounded zeros shared out among the basic costs."""
    z = vertex.z.high
    zero = xp.abs(z) <= vertex.noise
    limits = (xp.where(zero, -z, side) for side in (-math.inf, math.inf))
    moved = vertex.z.plus(basis.dual_relief(vertex.own_cost, *limits))
    return Doubled(*(xp.where(zero, 0.0, part) for part in moved))


def _ray(xp: Ops, data: Data, basis: RefinedBasis, edge: Array) -> Array:
    """The edge, with its rounded zeros shared out among the rows."""
    own = allowances.of_direction(xp, data, edge)
    zero = xp.abs(edge) <= basis.primal_doubt(own)
    limits = (xp.where(zero, -edge, side) for side in (-math.inf, math.inf))
    return xp.where(zero, 0.0, edge + basis.primal_relief(own, *limits))
