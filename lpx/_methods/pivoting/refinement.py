"""The last resort: the two-phase simplex method, with every decision made on refined values.

A violation, a reduced cost or a pivot counts only if rounding of the data cannot explain it. That
test is entry by entry, so it holds however the problem is scaled.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from lpx._core.doubled import Doubled
from lpx._core.effort import Effort
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.certificates import check_farkas
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC, BETWEEN, Answer
from lpx._lp.scaling import Scaled, Style
from lpx._methods.algebra.refined_basis import RefinedBasis
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.base import Algorithm, Snapshot
from lpx._methods.pivoting import allowances
from lpx._methods.pivoting.allowances import Data, Give
from lpx._methods.pivoting.first_basis import likeliest_basis
from lpx._methods.pivoting.refined_vertex import Position, Vertex, ray_along

# After so many steps of no length, entries are taken in turn, which does not cycle.
_MOST_STALLS = 8.0


class State(NamedTuple):
    position: Position
    # The last vertex that was assessed, and the edge that left it.
    vertex: Vertex
    edge: Doubled
    released: Array
    stalls: Array
    finished: Mask


@dataclass(frozen=True)
class Refinement(Algorithm):
    to_vertex: bool
    scaling = Style.CAREFUL
    title = "refinement"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return 50 + 3 * (rows + columns)

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(pivots=10.0 * min(rows, columns))

    def init(self, xp: Ops, scaled: Scaled) -> tuple[Data, State]:
        form = Stacked.of(xp, scaled.lp)
        tableau, target = likeliest_basis(xp, form, scaled.start)
        zeros, zero, no = xp.full(form.size, 0.0), xp.full(1, 0.0), xp.full(1, False)
        on_bound = (target == form.lower) | (target == form.upper)
        target = xp.where(on_bound, target, xp.clip(zeros, form.lower, form.upper))
        side = xp.where(target == form.upper, AT_UPPER, BETWEEN)
        side = xp.where(target == form.lower, AT_LOWER, side)
        ceiling = xp.eps**-0.75 * scaled.standards.costs.small
        position = Position(tableau, side, Give(zeros, zeros), ceiling, no)
        v, none = Doubled(tableau.extended(xp, target), zeros), Doubled(zeros, zeros)
        vertex = Vertex(v, zeros, zeros, zeros, zeros, zeros, no, none, zeros, zeros, no)
        return Data(scaled.lp, form, scaled.standards), State(
            position, vertex, none, zero, zero, no
        )

    def step(self, xp: Ops, data: Data, state: State) -> State:
        form, position, numbers = data.form, state.position, xp.arange(data.form.size)
        basis = RefinedBasis(xp, form, position.tableau)
        vertex = Vertex.at(xp, data, position, basis)
        cut = vertex.feasible & position.cut(xp, form)
        paid = xp.some(cut & (xp.abs(vertex.to_cheapest(xp, form)) > vertex.slack))

        # The pivot.
        released, sign, descends = self._release(xp, form, state, vertex, paid)
        unit = xp.where(descends & (numbers == released), sign, 0.0)
        edge = basis.extended(Doubled(unit, 0.0 * unit)).value
        noise = basis.primal_doubt(allowances.of_direction(xp, data, edge.high))
        direction = xp.where(xp.abs(edge.high) > noise, edge.high, 0.0)
        caught, side, length = _first_stop(xp, vertex, direction)
        moves = vertex.sound & (length < math.inf)
        leaves = moves & (numbers == caught)
        row = basis.reduced(xp.as_float(leaves & ~position.tableau.held)).value.high

        # Where there is none, the problem may have to be amended.
        raises = ~moves & xp.where(descends, xp.some(cut & (direction != 0.0)), paid)
        on_ray = vertex.feasible & descends & ~moves & ~raises
        give, sides, gave = xp.when(
            vertex.sound & ~vertex.feasible & ~descends,
            lambda _: _forgiven(xp, data, position, basis, vertex),
            (position.give, position.side, xp.full(1, False)),
        )
        amended = gave | (vertex.sound & (raises | (on_ray & ~position.noisy)))
        position = Position(
            position.tableau.rewritten(xp, released, caught, row, sign * edge.high, moves),
            xp.where(leaves, side, sides),
            give,
            xp.where(raises, xp.eps**-0.375, 1.0) * position.ceiling,
            position.noisy | on_ray,
        )
        stalls = xp.where(length > 0.0, 0.0, state.stalls + 1.0)
        return State(position, vertex, edge, released, stalls, ~(moves | amended))

    def _release(
        self, xp: Ops, form: Stacked, state: State, vertex: Vertex, paid: Mask
    ) -> tuple[Array, Array, Mask]:
        """The held entry to let go, the way it goes, and whether there is one."""
        z, held, numbers = vertex.z.high, state.position.tableau.held, xp.arange(form.size)
        can_move = xp.where(z < 0.0, vertex.to_upper > 0.0, vertex.to_lower < 0.0)
        gain, sign = xp.where(held & can_move & (xp.abs(z) > vertex.noise), xp.abs(z), 0.0), -z
        if self.to_vertex:
            optimal = vertex.feasible & ~paid & (xp.largest(gain) == 0.0)
            pushed = optimal & _stray(xp, form, state.position)
            gain = xp.where(pushed, 1.0, gain)
            sign = xp.where(pushed, xp.where(form.upper < -form.lower, 1.0, -1.0), sign)
        turn = xp.where(numbers > state.released, 2.0, 1.0) * xp.number(form.size) - numbers
        released = xp.argmax(xp.where((state.stalls > _MOST_STALLS) & (gain > 0.0), turn, gain))
        return released, _sign(xp, xp.take(sign, released)), xp.largest(gain) > 0.0

    def moved(self, state: State) -> Mask:
        return ~state.finished

    def done(self, xp: Ops, data: Data, state: State) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: Data, state: State) -> Answer:
        form, position, vertex = data.form, state.position, state.vertex
        basis = RefinedBasis(xp, form, position.tableau)
        x = Doubled(*map(form.x_of, vertex.point(xp, form, position, basis)))
        y, ray = vertex.duals(xp, form, basis), ray_along(xp, data, basis, state.edge)
        fixed_side = xp.where(vertex.z.high < 0.0, AT_UPPER, AT_LOWER)
        side = xp.where(form.lower == form.upper, fixed_side, position.side)
        codes = xp.where(position.tableau.held, side, BASIC)
        complete = state.finished & ~xp.some(_stray(xp, form, position)) if self.to_vertex else True
        return Answer(x.high, y.high, y.high, ray.high, codes, complete, x.low, y.low, ray.low)

    def snapshot(self, xp: Ops, data: Data, state: State) -> Snapshot:
        form, position, vertex = data.form, state.position, state.vertex
        x = form.x_of(position.tableau.extended(xp, position.resting(xp, form).high))
        return Snapshot(x, form.s_of(vertex.z.high), vertex.violation(xp))


def _sign(xp: Ops, value: Array) -> Array:
    return xp.where(value < 0.0, -1.0, 1.0)


def _stray(xp: Ops, form: Stacked, position: Position) -> Mask:
    bounded = xp.isfinite(form.lower) | xp.isfinite(form.upper)
    return position.tableau.held & (position.side == BETWEEN) & bounded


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


def _forgiven(
    xp: Ops, data: Data, position: Position, basis: RefinedBasis, vertex: Vertex
) -> tuple[Give, Array, Mask]:
    """At the least violation: widen the bounds in conflict, unless the conflict is a proof."""
    z = xp.where(xp.abs(vertex.z.high) > vertex.noise, vertex.z.high, 0.0)
    proved = check_farkas(xp, data.lp, data.standards, *vertex.duals(xp, data.form, basis))[1]
    pressure, violation = z - vertex.gradient, vertex.violation(xp)
    give, enough = position.give.widened(xp, data, vertex.v.high, pressure, violation)
    gave = enough & ~proved
    side = xp.where(z == 0.0, position.side, xp.where(z > 0.0, AT_LOWER, AT_UPPER))
    return *xp.select(gave, (give, side), (position.give, position.side)), gave
