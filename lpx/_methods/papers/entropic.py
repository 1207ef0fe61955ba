"""Fang and Tsao (1993): minimise the unconstrained dual of c·x + μ Σ x ln x by curved search.

The paper's w is our y. Its gradient (14) is K v, and its Hessian (15) is K S Kᵀ. To solve the
LP itself, μ shrinks each time the dual is nearly minimised.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.slack_form import LeastSquares, SlackForm
from lpx._methods.base import AnyAlgorithm, Options, Snapshot, Stepwise
from lpx._methods.papers.entropy import OneSided, Response, balance_error, without_free_rows
from lpx._methods.papers.finishing import Best, Reviewed, shows_a_vertex

# μ falls once no row's imbalance exceeds this share of what its entries could take up.
_CENTRED = 0.15
# Below the first μ, a centred iterate may show an optimal vertex, and below the second any face.
_WORTH_FINISHING, _SETTLED = 0.02, 2e-4
# A search ends when the slope has fallen to this share of its first value.
_FLAT, _MOST_TRIALS = 0.01, 60.0
# After so many trials, it only bisects.
_MOST_NEWTON_TRIALS = 8.0
# The first trial changes no exponent by more than this.
_FIRST_STRIDE = 30.0
# A fall in μ may move no entry this many times as far from its bound.
_MOST_GROWTH, _MOST_HALVINGS = 100.0, 6.0


@dataclass(frozen=True)
class Entropic(Options):
    """Fang and Tsao's entropic perturbation. `solve` shrinks μ to zero; `solve_smoothed` stops.

    Attributes:
        search: `"curved"`, `"newton"` (the paper's α = 0) or `"steepest"` (β = 0).
        alpha: The weight of the curve's steepest-descent term.
        beta: The weight of its Newton term.
        first_mu: Where μ starts, relative to the largest cost. With 0, `solve_smoothed`
            uses its own μ throughout, as the paper does.
        shrink: The factor by which μ falls.
        finish: End `solve` at the face that the iterate identifies, once that is certified.
        start: The first row duals, `(..., m)`. Zero by default.

    Example:
        >>> bool(lpx.solve(lpx.random_problem(3, 7), method=lpx.Entropic(search="newton")).success)
        True
    """

    search: str = "curved"
    alpha: float = 1.0
    beta: float = 1.0
    first_mu: float = 1.0
    shrink: float = 0.3
    finish: bool = True
    start: Any = None
    _starts_from = "row_dual"

    def __post_init__(self) -> None:
        self._require_choice("search", ("curved", "newton", "steepest"))
        for name in ("alpha", "beta", "first_mu"):
            self._require_range(name, zero=True)
        self._require_range("shrink", below=1)

    @staticmethod
    def mu_for(epsilon: float, columns: int, radius: float) -> float:
        """The μ at which `solve_smoothed` is within `epsilon` of the LP's optimum (Theorem 6).

        For standard form, with that many columns, none of which can exceed `radius`.

        Args:
            epsilon: The error that the objective may have.
            columns: The number of variables.
            radius: A bound on each of them.

        Returns:
            μ.

        Example:
            >>> 0 < lpx.Entropic.mu_for(epsilon=1e-3, columns=3, radius=1) < 1e-3
            True
        """
        if not (epsilon > 0 and columns > 0 and radius > 0):
            raise ValueError("epsilon, columns and radius must all be positive")
        return epsilon / (2 * columns * max(1 / math.e, abs(radius * math.log(radius))))

    def _algorithms(self) -> tuple[AnyAlgorithm, ...]:
        return (FangTsao(replace(self, start=None)),)


class EntropicData(NamedTuple):
    scaled: Scaled
    form: SlackForm
    # Each entry's μ is `mu` over this, and its distances are counted in `unit`.
    weight: Array
    unit: Array
    least_mu: Array
    one_sided: OneSided | None

    def respond(self, xp: Ops, z: Array, per_z: Array) -> tuple[Array, Array]:
        """(7): v, and its slope by the exponent."""
        if self.one_sided is None:
            response = Response(xp, self.form, self.unit, -z * per_z)
            return response.v, response.slope
        return self.one_sided.respond(xp, -z * per_z)


class EntropicState(NamedTuple):
    z: Array
    mu: Array
    v: Array
    slope: Array
    gradient: Array
    # The last step's estimates of the LP's own v and z.
    estimates: tuple[Array, Array]
    best: Best


@dataclass(frozen=True)
class FangTsao(Reviewed[EntropicData, EntropicState]):
    options: Entropic

    title = "entropic"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return 20_000 if self._is_steepest else 400

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(factorisations=2000.0 if self._is_steepest else 60.0)

    @property
    def _is_steepest(self) -> bool:
        return self.options.search == "steepest" or self.options.beta == 0

    def init(self, xp: Ops, scaled: Scaled) -> tuple[EntropicData, EntropicState]:
        # Counted in the units of a loose bound, every ln t would act as a large cost of its own.
        unit = scaled.tolerances.bounds.small
        return self._begin(xp, scaled, xp.full(1, 1.0), unit, xp.full(1, xp.eps**0.7))

    def _begin(
        self, xp: Ops, scaled: Scaled, weight: Array, unit: Array, least_mu: Array
    ) -> tuple[EntropicData, EntropicState]:
        form, y = SlackForm.of(xp, without_free_rows(xp, scaled.lp)), scaled.start.row_dual
        one_sided = OneSided.of(xp, scaled.lp, form, unit)
        data = EntropicData(scaled, form, weight, unit, least_mu, one_sided)
        z = form.cost if y is None else form.cost - form.prices(xp, y)
        mu = xp.maximum(self.options.first_mu * xp.max_norm(form.cost * weight), least_mu)
        v, slope = data.respond(xp, z, weight * (1.0 / mu))
        best = Best.at_first(xp, 0.0 * form.x_of(z), form.s_of(z))
        return data, EntropicState(z, mu, v, slope, form.imbalance(v), (v, z), best)

    def step(self, xp: Ops, data: EntropicData, state: EntropicState) -> EntropicState:
        form, g, per_z = data.form, state.gradient, data.weight * (1.0 / state.mu)
        weights = state.slope * per_z  # (16)
        hessian, centred = LeastSquares(xp, form, weights), _is_centred(xp, data, state)
        # Least squares estimates the LP's duals. The rest of z is μ's doing, and shrinks too.
        ys = hessian.solve(-g), hessian.solve(form.imbalance(weights * state.z))
        along_newton, explained = (form.prices(xp, y) for y in ys)
        estimate = state.z - explained

        # The curve w + t d + ½ t² bend, or the steepest descent where Newton's step is no good.
        G, squared, along_g = -xp.dot(g, ys[0]), xp.dot(g, g), form.prices(xp, g)
        curved = hessian.ok & (G > 0.0) & (math.inf > G) & xp.full(1, not self._is_steepest)
        alpha = self.options.alpha if self.options.search == "curved" else 0.0
        d = xp.where(curved, self.options.beta * squared / G * along_newton, -along_g)
        bend = xp.where(curved, -alpha * xp.sqrt(squared), 0.0) * along_g
        z = _search(xp, data, state, -squared * xp.where(curved, self.options.beta, 1.0), d, bend)

        estimates = state.v + weights * along_newton, estimate
        mu = xp.where(centred, xp.maximum(self.options.shrink * state.mu, data.least_mu), state.mu)
        z, mu, v, slope = _with_smaller_mu(xp, data, state, z, estimate, mu)
        state = self._noted(xp, data, state, estimates, centred)
        return state._replace(z=z, mu=mu, v=v, slope=slope, gradient=form.imbalance(v))

    def _noted(
        self,
        xp: Ops,
        data: EntropicData,
        state: EntropicState,
        estimates: tuple[Array, Array],
        centred: Mask,
    ) -> EntropicState:
        due = state.mu < _WORTH_FINISHING
        if self.options.finish:
            shown = shows_a_vertex(xp, data.form, *estimates) | (state.mu < _SETTLED)
            due = (due & centred & shown) | (state.mu < xp.root_eps)
        return state._replace(estimates=estimates, best=state.best._replace(due=due))

    def is_due(self, state: EntropicState) -> Mask:
        return state.best.due

    def review(self, xp: Ops, data: EntropicData, state: EntropicState) -> EntropicState:
        finish = self.options.finish
        best = state.best.reviewed(xp, data.scaled, data.form, *state.estimates, finish)
        return state._replace(best=best)

    def done(self, xp: Ops, data: EntropicData, state: EntropicState) -> Mask:
        return state.best.suffices(data.scaled) | ~(xp.max_norm(state.z) < 1.0 / xp.eps)

    def answer(self, xp: Ops, data: EntropicData, state: EntropicState) -> Answer:
        return state.best.answer(xp, data.scaled)

    def snapshot(self, xp: Ops, data: EntropicData, state: EntropicState) -> Snapshot:
        return state.best.snapshot(xp, data.scaled, *_own_snapshot(xp, data.form, state))


@dataclass(frozen=True)
class Smoothing(FangTsao):
    """Program P_μ itself, with μ and the entropy in the caller's units."""

    def init(self, xp: Ops, scaled: Scaled) -> tuple[EntropicData, EntropicState]:
        unit = xp.concat([scaled.units.x, scaled.units.rows])
        return self._begin(
            xp, scaled, unit / (scaled.mu * scaled.units.objective), unit, xp.full(1, 1.0)
        )

    def iterate(
        self, xp: Ops, data: EntropicData, state: EntropicState, limit: Array
    ) -> tuple[EntropicState, Array]:
        return Stepwise.iterate(self, xp, data, state, limit)

    def step(self, xp: Ops, data: EntropicData, state: EntropicState) -> EntropicState:
        """With dependent rows, a last step from a gradient that is mostly rounding can do harm."""
        new = super().step(xp, data, state)
        worse = ~(xp.max_norm(new.gradient) <= xp.max_norm(state.gradient))
        return new._replace(z=xp.where(worse & new.best.suffices(data.scaled), state.z, new.z))

    def _noted(
        self,
        xp: Ops,
        data: EntropicData,
        state: EntropicState,
        estimates: tuple[Array, Array],
        centred: Mask,
    ) -> EntropicState:
        """This judges the iterate before the step, so the answer is one step better than `tol`."""

        def measured(_: Array) -> Array:
            return balance_error(xp, data.form, data.scaled.tolerances, state.v)

        error = xp.when(state.mu <= 1.0, measured, state.best.error)
        return state._replace(best=state.best._replace(error=error))

    def snapshot(self, xp: Ops, data: EntropicData, state: EntropicState) -> Snapshot:
        return _own_snapshot(xp, data.form, state)


def _own_snapshot(xp: Ops, form: SlackForm, state: EntropicState) -> Snapshot:
    size = xp.sqrt(xp.dot(state.gradient, state.gradient))
    return Snapshot(form.x_of(state.v), form.s_of(state.z), size)


def _is_centred(xp: Ops, data: EntropicData, state: EntropicState) -> Mask:
    """Each row is judged by its own entries, since a loose bound's slack dwarfs them all."""
    form = data.form
    room = _CENTRED * state.slope + xp.eps**0.6 * (
        xp.abs(state.v) + data.scaled.tolerances.bounds.small
    )
    most = _CENTRED * xp.minimum(xp.max_norm(state.slope), 1.0) + xp.eps**0.6
    room = xp.minimum(abs(form.A) @ form.x_of(room) + form.s_of(room), most)
    return xp.every(xp.abs(state.gradient) <= room)


def _with_smaller_mu(
    xp: Ops, data: EntropicData, state: EntropicState, z: Array, estimate: Array, mu: Array
) -> tuple[Array, ...]:
    """z and μ, as far towards this one as the estimate can be trusted, and v and its slope there.

    It gives no weight to an entry that is nearly on its bound, and so may raise that entry's
    exponent by hundreds. It does where a loose bound's multiplier is about to vanish.
    """
    allowed = _MOST_GROWTH * (state.slope + data.scaled.tolerances.bounds.small)

    def at(mu: Array, halvings: Array) -> tuple[Array, ...]:
        moved = xp.where(mu < state.mu, estimate + mu / state.mu * (z - estimate), z)
        v, slope = data.respond(xp, moved, data.weight * (1.0 / mu))
        too_far = (mu < state.mu) & (halvings < _MOST_HALVINGS) & xp.some(slope > allowed)
        return moved, mu, v, slope, halvings, too_far

    def halved(trial: tuple[Array, ...]) -> tuple[Array, ...]:
        return at(xp.sqrt(trial[1] * state.mu), trial[4] + 1.0)

    return xp.loop(lambda trial: trial[5], halved, at(mu, xp.full(1, 0.0)))[:4]


def _search(
    xp: Ops, data: EntropicData, state: EntropicState, first_slope: Array, d: Array, bend: Array
) -> Array:
    """(17), by Newton's method on the slope, within a bracket. The curve is given as prices."""
    per_z = data.weight * (1.0 / state.mu)

    def z_at(t: Array) -> Array:
        return state.z - t * (d + 0.5 * t * bend)

    def trial(bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, t, trials = bracket
        (v, response), tangent = data.respond(xp, z_at(t), per_z), d + t * bend
        slope = xp.dot(v, tangent)
        curvature = xp.total(response * per_z * tangent * tangent + v * bend)
        flat = xp.abs(slope) <= -_FLAT * first_slope + xp.eps * xp.dot(xp.abs(v), xp.abs(d))
        low, high = xp.where(flat | (slope < 0.0), t, low), xp.where(~flat & (slope < 0.0), high, t)
        inside = xp.where(low > 0.0, xp.sqrt(low) * xp.sqrt(high), 0.25 * high)
        halfway = xp.where(high < math.inf, inside, 4.0 * low)
        # The slope's rise is taken for a power of t, which also follows an exponential quickly.
        rise = slope - first_slope
        guess = t * xp.exp(xp.log(-first_slope / rise) * rise / (t * curvature))
        trusted = (low < guess) & (guess < xp.minimum(high, 4.0 * t))
        trusted = trusted & (trials < _MOST_NEWTON_TRIALS)
        return low, high, xp.where(trusted, guess, halfway), trials + 1.0

    def searching(bracket: tuple[Array, ...]) -> Mask:
        return (bracket[0] * (1.0 + xp.root_eps) < bracket[1]) & (bracket[3] < _MOST_TRIALS)

    moving = data.form.lower < data.form.upper
    newton = -first_slope / xp.dot(state.slope * per_z, d * d)
    t = xp.minimum(newton, _FIRST_STRIDE / xp.max_norm(xp.where(moving, d * per_z, 0.0)))
    usable = (t > 0.0) & (t < math.inf)
    # With no entry that moves along d, the dual falls for ever, and any step will do.
    zero, t = xp.full(1, 0.0), xp.where(usable, t, 1.0)
    return z_at(xp.loop(searching, trial, (zero, xp.full(1, math.inf), t, zero))[0])
