"""From any guess to an optimal basis: choose the likeliest one, then take Conn's pivots."""

from dataclasses import dataclass

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.algebra.tableau import preferred_basis
from lpx._methods.papers.penalty import Conn, Data, Release, Slope, State

BASIC, AT_LOWER, AT_UPPER, BETWEEN = 0.0, -1.0, 1.0, 2.0
# With no duals to go by, an entry this near a bound is taken to be on it.
_NEAR = 1e-2


@dataclass(frozen=True)
class Crossover(Conn):
    """Without `to_vertex`, a nonbasic entry that costs nothing may stay between its bounds."""

    algorithm: int | None = 1
    mu: float = 0.0
    to_vertex: bool = True

    def iteration_limit(self, rows: int, columns: int) -> int:
        # Rounding builds up in a tableau, so a long run is cut into several.
        return 50 + 3 * (rows + columns)

    def typical_steps(self, rows: int, columns: int) -> float:
        return 5.0 + min(rows, columns)

    def init(self, xp: Ops, scaled: Scaled) -> tuple[Data, State]:
        form, start = Stacked.of(xp, scaled.lp), scaled.start
        v = xp.clip(form.first_point(xp, start.x), form.lower, form.upper)
        distance, floor, far = form.distance(xp, v), xp.eps**0.75, xp.eps ** (-3 / 8)
        price: Array = _NEAR
        if start.reduced_cost is not None:
            price = xp.abs(xp.concat([start.reduced_cost, start.row_dual]))
        if start.preference is None:
            # Near an optimum, the indicator of Tapia and Zhang only sharpens this ratio.
            preference = xp.sqrt((xp.minimum(distance, far) + floor) / (price + floor))
        else:
            preference = start.preference + floor
        preference = xp.where(form.lower == form.upper, floor * floor, preference)
        target = xp.where(distance <= price, form.nearer_bound(xp, v), v)
        # A guess that has run far along an unbounded face would only bring rounding.
        home = xp.clip(0.0 * v, form.lower, form.upper)
        target = xp.where(xp.abs(target) < far, target, home)
        if start.basis is not None:
            known = xp.some(start.basis != BASIC)
            named = xp.where(start.basis == AT_LOWER, form.lower, form.upper)
            on_bound = (xp.abs(start.basis) == 1.0) & xp.isfinite(named)
            target = xp.where(on_bound, named, target)
            preference = xp.where(known, xp.where(start.basis == BASIC, 1.0, floor), preference)
        tableau = preferred_basis(xp, form, preference)
        return self._begin(xp, scaled, form, tableau.extended(xp, target), tableau)

    def _release(self, xp: Ops, form: Stacked, state: State, slope: Slope) -> Release:
        """At an optimum, push the entries that are between bounds to the nearer one, or to zero."""
        release = super()._release(xp, form, state, slope)
        if not self.to_vertex:
            return release
        v, target = state.v, _resting_place(xp, form, state.v)
        optimal = slope.feasible & (xp.largest(release.gain) == 0.0)
        pushed = _stray(xp, form, state, slope.slack) & optimal
        lower = xp.where(pushed & (target < v), target, form.lower)
        upper = xp.where(pushed & (target > v), target, form.upper)
        sign = xp.where(pushed, xp.where(target > v, 1.0, -1.0), release.sign)
        return Release(
            xp.where(pushed, 1.0, release.gain), sign, form._replace(lower=lower, upper=upper)
        )

    def answer(self, xp: Ops, data: Data, state: State) -> Answer:
        form, v = data.form, state.v
        slack = state.width * data.tolerances.primal(xp, v)
        at_upper = xp.where(
            form.lower == form.upper, state.multipliers < 0.0, v - form.lower > form.upper - v
        )
        side = xp.where(
            form.distance(xp, v) <= slack, xp.where(at_upper, AT_UPPER, AT_LOWER), BETWEEN
        )
        if self.to_vertex:
            state = state._replace(v=xp.where(state.face.held & (xp.abs(v) <= slack), 0.0, v))
        complete = ~xp.some(_stray(xp, form, state, slack)) if self.to_vertex else True
        answer = super().answer(xp, data, state)
        return answer._replace(basis=xp.where(state.face.held, side, BASIC), complete=complete)


def _resting_place(xp: Ops, form: Stacked, v: Array) -> Array:
    bound = form.nearer_bound(xp, v)
    return xp.where(xp.isfinite(bound), bound, 0.0)


def _stray(xp: Ops, form: Stacked, state: State, slack: Array) -> Mask:
    away = xp.abs(state.v - _resting_place(xp, form, state.v)) > slack
    return state.face.held & away & (form.distance(xp, state.v) > slack)
