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
from lpx._methods.algebra.breakpoints import minimising_breakpoint
from lpx._methods.algebra.slack_form import LeastSquares, SlackForm
from lpx._methods.base import AnyAlgorithm, Options, Snapshot, Stepwise
from lpx._methods.papers.finishing import Best

_FIRST_RADIUS, _GROWTH = 10.0, 30.0
# A true bound is used if it is within this many radii.
_REACH = 100.0
# Below these values of θ, the iterate is trusted to show the optimal face, and the box's part.
_WORTH_FINISHING, _SETTLED = 0.1, 1e-5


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
    best: Best


@dataclass(frozen=True)
class ColemanLi(Stepwise[ColemanLiData, ColemanLiState]):
    options: AffineScaling

    title = "affine scaling"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return 250

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(factorisations=30.0)

    def init(self, xp: Ops, scaled: Scaled) -> tuple[ColemanLiData, ColemanLiState]:
        data = ColemanLiData(scaled, SlackForm.of(xp, scaled.lp))
        point = self._start(xp, data.form, xp.full(1, _FIRST_RADIUS), scaled.start.row_dual)
        return data, ColemanLiState(point, Best.at_first(xp, *_pair(data.form, point)))

    def _start(self, xp: Ops, form: SlackForm, radius: Array, y: Array | None) -> Iterate:
        """Section 4's starting point, in a box of this radius."""
        home = xp.clip(xp.full(form.size, 0.0), form.lower, form.upper)
        lower = xp.where(home - form.lower <= _REACH * radius, form.lower, home - radius)
        upper = xp.where(form.upper - home <= _REACH * radius, form.upper, home + radius)
        centre, half = 0.5 * (lower + upper), 0.5 * (upper - lower)
        squares = LeastSquares(xp, form, half * half)
        g0 = xp.where(half > 0.0, (squares.balance(centre)[0] - centre) / half, 0.0)
        if y is None:
            gamma = self.options.gamma
            gamma = xp.number(form.A.shape[1]) ** 0.5 if gamma is None else gamma
            y = squares.balance(0.5 * gamma * centre - half * half * form.cost)[1]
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
            distance = xp.max_norm(slackness) / point.first_size + xp.largest(excess)
        else:
            distance = xp.sqrt(xp.dot(slackness, slackness)) / point.first_size + xp.total(excess)
        return distance / (self.options.rho + distance)

    def step(self, xp: Ops, data: ColemanLiData, state: ColemanLiState) -> ColemanLiState:
        form, (radius, centre, half, z, mu, _) = data.form, state.point
        r, sign = half * z, xp.where(z >= 0.0, 1.0, -1.0)

        # Steps 1 and 2, with the scaling (16).
        theta = self._theta(xp, state.point)
        inverse_d2 = xp.abs(sign + (1.0 - theta) * mu) / (
            xp.abs(r) + xp.eps * xp.max_norm(r) + 1.0 / xp.huge
        )
        corner = centre - half * sign
        v, dy = LeastSquares(xp, form, half * half * inverse_d2).balance(corner)
        dz, mu = -form.prices(xp, dy), xp.where(half > 0.0, (v - centre) / half, 0.0)

        # Step 3: stop just short of the best breakpoint, (17).
        at = xp.where((sign * dz < 0.0) & (half > 0.0), -z / dz, math.inf)
        slope = xp.dot(form.imbalance(corner), dy)
        best, bounded = minimising_breakpoint(xp, at, 2.0 * half * xp.abs(dz), slope)
        before = xp.largest(xp.where(at < best, at, 0.0))
        alpha = before + xp.maximum(self.options.tau, 1.0 - theta) * (best - before)
        point = state.point._replace(z=z + xp.where(best < math.inf, alpha, 0.0) * dz, mu=mu)

        theta, found = (
            self._theta(xp, point),
            state.best.or_better(xp, data.scaled, *_pair(form, point)),
        )
        if self.options.finish:
            found = found.or_finished(xp, data.scaled, form, v, point.z, theta < _WORTH_FINISHING)
        # The box is too small if ψ falls for ever, or if the solution leans on an artificial side.
        room = xp.where(point.z > 0.0, corner - form.lower, form.upper - corner)
        leaning = xp.some((room > 0.5 * radius) & (1.0 - xp.abs(mu) < xp.abs(point.z)))
        cramped = (~bounded & (theta > _SETTLED)) | (leaning & (theta < _SETTLED))
        grown = xp.when(
            cramped & ~found.suffices(data.scaled),
            lambda _: self._start(xp, form, _GROWTH * radius, None),
            point,
        )
        return ColemanLiState(grown, found)

    def done(self, xp: Ops, data: ColemanLiData, state: ColemanLiState) -> Mask:
        workable = (state.point.radius < xp.eps**-0.5) & (self._theta(xp, state.point) > xp.eps**2)
        return state.best.suffices(data.scaled) | (~workable & (state.best.error < xp.huge))

    def answer(self, xp: Ops, data: ColemanLiData, state: ColemanLiState) -> Answer:
        return state.best.answer(xp, data.scaled)

    def snapshot(self, xp: Ops, data: ColemanLiData, state: ColemanLiState) -> Snapshot:
        theta = self._theta(xp, state.point)
        return state.best.snapshot(xp, data.scaled, *_pair(data.form, state.point), theta)


def _pair(form: SlackForm, point: Iterate) -> tuple[Array, Array]:
    return form.x_of(point.centre + point.half * point.mu), form.s_of(point.z)
