"""Coleman and Li (1989): affine scaling on the augmented L1 function ψ, the dual of a boxed LP.

Each entry of v is centre + half · μ with |μ| <= 1. The paper's x is our y, and its residuals
r are half · z, for reduced costs z. An absent bound gets an artificial one.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled
from lpx._lp.tolerances import rounding
from lpx._methods.algebra.breakpoints import minimising_breakpoint
from lpx._methods.algebra.slack_form import LeastSquares, SlackForm
from lpx._methods.base import AnyAlgorithm, Options, Snapshot
from lpx._methods.papers.finishing import Best, Reviewed, shows_a_vertex

_FIRST_RADIUS, _GROWTH = 10.0, 30.0
# A true bound is used if it is within this many radii.
_REACH = 100.0
# Below the first θ, the iterate may show an optimal vertex. Below the second, it is trusted to
# show any optimal face, and the box's part in it.
_WORTH_FINISHING, _SETTLED = 0.1, 1e-5
# The weight of slackness in θ, beside that of infeasibility.
_SLACKNESS = 1.5
# As a power of eps, a residual's floor beside θ times the largest one.
_FLOOR = 0.42
# The search takes a smaller one for so many floors, or its breakpoint would jam every step.
_BELOW_THE_FLOOR = 100.0


@dataclass(frozen=True)
class AffineScaling(Options):
    """Coleman and Li's augmented L1 method, which converges quadratically.

    Attributes:
        tau: The least share of the way to the minimising breakpoint that a step takes.
        rho: The constant in θ, the distance from optimality.
        gamma: The linear term's weight in the starting point. By default √n.
        theta: `"max"` measures θ by its largest terms, and `"printed"` by the paper's norms.
        finish: End at the face that the iterate identifies, once that is certified.
        start: The first row duals, `(..., m)`.

    Example:
        >>> bool(lpx.solve(lpx.random_problem(3, 7), method=lpx.AffineScaling()).success)
        True
    """

    tau: float = 0.975
    rho: float = 0.99
    gamma: float | None = None
    theta: str = "max"
    finish: bool = True
    start: Any = None
    _starts_from = "row_dual"

    def __post_init__(self) -> None:
        self._require_range("tau", below=1)
        self._require_range("rho", below=1)
        self._require_choice("theta", ("max", "printed"))
        if self.gamma is not None:
            self._require_range("gamma", zero=True)

    def _algorithms(self) -> tuple[AnyAlgorithm, ...]:
        return (ColemanLi(replace(self, start=None)),)


class ColemanLiData(NamedTuple):
    scaled: Scaled
    form: SlackForm


class Iterate(NamedTuple):
    radius: Array
    centre: Array
    half: Array
    z: Array
    mu: Array
    # ‖r⁰‖∞.
    first_size: Array


class ColemanLiState(NamedTuple):
    point: Iterate
    theta: Array
    # Whether the artificial box is too small.
    cramped: Mask
    best: Best


@dataclass(frozen=True)
class ColemanLi(Reviewed[ColemanLiData, ColemanLiState]):
    options: AffineScaling

    title = "affine scaling"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return 250

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(factorisations=30.0, is_uneven=True)

    def init(self, xp: Ops, scaled: Scaled) -> tuple[ColemanLiData, ColemanLiState]:
        data = ColemanLiData(scaled, SlackForm.of(xp, scaled.lp))
        point = self._start(xp, data.form, xp.full(1, _FIRST_RADIUS), scaled.start.row_dual)
        best = Best.at_first(xp, *_pair(data.form, point))
        return data, ColemanLiState(point, self._theta(xp, point), xp.full(1, False), best)

    def _start(self, xp: Ops, form: SlackForm, radius: Array, y: Array | None) -> Iterate:
        """Section 4's starting point, in a box of this radius."""
        home = xp.clip(xp.full(form.size, 0.0), form.lower, form.upper)
        lower = xp.where(home - form.lower <= _REACH * radius, form.lower, home - radius)
        upper = xp.where(form.upper - home <= _REACH * radius, form.upper, home + radius)
        centre, half = 0.5 * (lower + upper), 0.5 * (upper - lower)
        squares = LeastSquares(xp, form, half * half)
        g0 = xp.where(half > 0.0, squares.balance(0.0 * half, centre)[0] / half, 0.0)
        if y is None:
            gamma = self.options.gamma
            gamma = xp.number(form.A.shape[1]) ** 0.5 if gamma is None else gamma
            y = -form.s_of(squares.balance(0.5 * gamma * centre - half * half * form.cost)[1])
        # No residual may start at zero, so y is nudged by irregular amounts, which are just
        # large enough to outlast the rounding of a residual's sum.
        y = y + xp.eps**0.75 * xp.sqrt(xp.arange(form.A.shape[0]) + math.pi)
        z = form.cost - form.prices(xp, y)
        size = xp.max_norm(half * z) + 1.0 / xp.huge
        return Iterate(radius, centre, half, z, g0 - self.options.tau * half * z / size, size)

    def _theta(self, xp: Ops, point: Iterate) -> Array:
        """(15), with g − λ = sgn(r) + μ."""
        r = point.half * point.z
        slackness, excess = xp.abs(r) + r * point.mu, xp.maximum(xp.abs(point.mu) - 1.0, 0.0)
        if self.options.theta == "max":
            worst = _SLACKNESS * xp.max_norm(slackness) / point.first_size
            distance = xp.maximum(worst, xp.largest(excess))
        else:
            distance = xp.sqrt(xp.dot(slackness, slackness)) / point.first_size + xp.total(excess)
        return distance / (self.options.rho + distance)

    def step(self, xp: Ops, data: ColemanLiData, state: ColemanLiState) -> ColemanLiState:
        form, (radius, centre, half, z, mu, _) = data.form, state.point
        r, sign = half * xp.abs(z), xp.where(z >= 0.0, 1.0, -1.0)
        # Residuals that fell further would outweigh the others too far for the normal equations.
        floor = (xp.eps + xp.eps**_FLOOR * state.theta) * xp.largest(r) + 1.0 / xp.huge

        # Steps 1 and 2, with the scaling (16).
        theta = state.theta
        inverse_d2 = xp.abs(sign + (1.0 - theta) * mu) / (r + floor)
        to_corner, squares = -half * sign, LeastSquares(xp, form, half * half * inverse_d2)
        offset, prices = squares.balance(to_corner, centre)
        dz, mu = -prices, xp.where(half > 0.0, offset / half, 0.0)

        # Step 3: stop just short of the best breakpoint, (17).
        size = xp.where(r < floor, _BELOW_THE_FLOOR * floor, r)
        at = xp.where(sign * dz < 0.0, size / (half * xp.abs(dz)), math.inf)
        slope = xp.dot(centre + to_corner, prices)
        best, bounded = minimising_breakpoint(xp, at, 2.0 * half * xp.abs(dz), slope)
        before = xp.largest(xp.where(at < best, at, 0.0))
        alpha = before + xp.maximum(self.options.tau, 1.0 - theta) * (best - before)
        z = z + xp.where(best < math.inf, alpha, 0.0) * dz
        point = state.point._replace(z=z, mu=mu)

        theta = self._theta(xp, point)
        due = ~(theta >= _WORTH_FINISHING)
        if self.options.finish:
            due = due & (shows_a_vertex(xp, form, centre + offset, point.z) | ~(theta >= _SETTLED))
        # The box is too small if ψ falls for ever, or if the solution leans on an artificial side.
        room = xp.where(point.z > 0.0, centre - half - form.lower, form.upper - centre - half)
        away = xp.where(point.z > 0.0, 1.0 + mu, 1.0 - mu)
        leaning = xp.some((room > 0.5 * radius) & (away < xp.abs(point.z)))
        cramped = (~bounded & (theta > _SETTLED)) | (leaning & (theta < _SETTLED))
        return ColemanLiState(point, theta, cramped, state.best._replace(due=due))

    def is_due(self, state: ColemanLiState) -> Mask:
        return state.best.due | state.cramped

    def review(self, xp: Ops, data: ColemanLiData, state: ColemanLiState) -> ColemanLiState:
        form, point = data.form, state.point
        v = point.centre + point.half * point.mu
        best = state.best.reviewed(xp, data.scaled, form, v, point.z, self.options.finish)
        point = xp.when(
            state.cramped & ~best.suffices(data.scaled),
            lambda old: self._start(xp, form, _GROWTH * old.radius, None),
            point,
        )
        return ColemanLiState(point, self._theta(xp, point), xp.full(1, False), best)

    def done(self, xp: Ops, data: ColemanLiData, state: ColemanLiState) -> Mask:
        # Once θ is at rounding level, polishing does more for a near miss than steps can.
        least = xp.where(state.best.is_near, rounding(xp), xp.eps**2)
        workable = (state.point.radius < xp.eps**-0.5) & (state.theta > least)
        return state.best.suffices(data.scaled) | (~workable & (state.best.error < math.inf))

    def answer(self, xp: Ops, data: ColemanLiData, state: ColemanLiState) -> Answer:
        return state.best.answer(xp, data.scaled)

    def snapshot(self, xp: Ops, data: ColemanLiData, state: ColemanLiState) -> Snapshot:
        return state.best.snapshot(xp, data.scaled, *_pair(data.form, state.point), state.theta)


def _pair(form: SlackForm, point: Iterate) -> tuple[Array, Array]:
    return form.x_of(point.centre + point.half * point.mu), form.s_of(point.z)
