"""From any guess to an optimal basis: choose the likeliest one, then take Conn's pivots."""

from dataclasses import dataclass

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC, BETWEEN, Answer
from lpx._lp.scaling import Scaled, Style
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.papers.penalty import Conn, Data, Release, Slope, State
from lpx._methods.pivoting.first_basis import likeliest_basis


@dataclass(frozen=True)
class Crossover(Conn):
    """Without `to_vertex`, a nonbasic entry that costs nothing may stay between its bounds."""

    algorithm: int | None = 1
    mu: float = 0.0
    to_vertex: bool = True
    scaling = Style.EXACT
    title = "crossover"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        # Rounding builds up in a tableau, so a long run is cut into several.
        return 50 + 3 * (rows + columns)

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(pivots=5.0 + min(rows, columns))

    def init(self, xp: Ops, scaled: Scaled) -> tuple[Data, State]:
        form = Stacked.of(xp, scaled.lp)
        tableau, target = likeliest_basis(xp, form, scaled.start)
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
