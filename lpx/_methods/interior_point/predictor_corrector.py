"""Mehrotra's predictor-corrector: quick, and enough for most problems that have an optimum."""

from dataclasses import dataclass
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.certification import roundoff
from lpx._lp.model import Answer, Standards
from lpx._lp.scaling import Scaled
from lpx._methods.base import Algorithm, Options, Snapshot
from lpx._methods.interior_point.central_path import (
    Iterate,
    Path,
    Residuals,
    corrected,
    inner,
    linearise,
    moved,
    residuals,
)
from lpx._methods.interior_point.homogeneous import Homogeneous
from lpx._methods.interior_point.starting_point import starting_point

# So many short steps in a row suggest that there is no optimum.
_SHORT_STEP, _MOST_SHORT_STEPS = 0.01, 3.0


@dataclass(frozen=True)
class InteriorPoint(Options):
    """A primal-dual predictor-corrector, followed by its homogeneous form where that fails."""

    def _algorithms(self) -> tuple[Algorithm, ...]:
        return PredictorCorrector(), Homogeneous()


class Data(NamedTuple):
    path: Path
    standards: Standards


class State(NamedTuple):
    point: Iterate
    residuals: Residuals
    complementarity: Array
    short_steps: Array
    finished: Mask


@dataclass(frozen=True)
class PredictorCorrector(Algorithm):
    def iteration_limit(self, rows: int, columns: int) -> int:
        return 60

    def init(self, xp: Ops, scaled: Scaled) -> tuple[Data, State]:
        data = Data(Path.of(xp, scaled.lp), scaled.standards)
        return data, _assess(xp, data, starting_point(xp, data.path), xp.full(1, 0.0))

    def step(self, xp: Ops, data: Data, state: State) -> State:
        path, point, gap = data.path, state.point, state.complementarity
        newton = linearise(xp, path, point, passes=1)

        affine = newton.direction(state.residuals, tuple(-z for z in point.z))
        primal = 1.0 / xp.maximum(newton.primal_ratio(xp, affine), 1.0)
        dual = 1.0 / xp.maximum(newton.dual_ratio(xp, affine), 1.0)
        # Σ (t + primal dt)(z + dual dz), using z dt + t dz = −t z.
        predicted = (1.0 - dual) * gap + (primal - dual) * inner(xp, point.z, affine.t)
        predicted = predicted + primal * dual * inner(xp, affine.t, affine.z)
        shrink = xp.clip(predicted / (gap + 1.0 / xp.huge), 0.0, 1.0)
        target = shrink * shrink * shrink * gap * path.mean

        # A direction that is blocked at once says little about the path's curvature.
        trust = xp.minimum(2.5 * xp.minimum(primal, dual), 1.0)
        d = newton.direction(state.residuals, corrected(newton, point, target, affine, trust))
        # The better the prediction, the nearer the step may go to the boundary.
        fraction = 1.0 - xp.maximum((0.004 + 0.05 * shrink * shrink) * shrink, xp.eps ** (1 / 3))
        primal = fraction / xp.maximum(newton.primal_ratio(xp, d), fraction)
        dual = fraction / xp.maximum(newton.dual_ratio(xp, d), fraction)
        short_steps = xp.where(xp.minimum(primal, dual) < _SHORT_STEP, state.short_steps + 1.0, 0.0)
        return _assess(xp, data, moved(xp, path, point, d, primal, dual), short_steps)

    def done(self, xp: Ops, data: Data, state: State) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: Data, state: State) -> Answer:
        return Answer(state.point.x, state.point.y)

    def snapshot(self, xp: Ops, data: Data, state: State) -> Snapshot:
        return Snapshot(state.point.x, state.point.y, state.complementarity * data.path.mean)


def _assess(xp: Ops, data: Data, point: Iterate, short_steps: Array) -> State:
    """Stop at a cheap test that implies certification, or as soon as there is little hope."""
    tol, bounds, costs, objective_floor, _ = data.standards
    r, gap = residuals(xp, data.path, point), inner(xp, point.t, point.z)
    x_size, y_size = xp.max_norm(point.x), xp.max_norm(point.y)
    share = xp.minimum(roundoff(xp) / tol, 1.0)
    allowed_gap = 0.9 * tol * (xp.abs(xp.dot(data.path.lp.c, point.x)) + objective_floor)
    drift = xp.dot(xp.abs(point.y), xp.abs(r.primal)) + xp.dot(xp.abs(point.x), xp.abs(r.dual))
    converged = (
        (xp.max_norm(r.primal) <= 0.9 * tol * xp.maximum(bounds.small, share * x_size))
        & (xp.max_norm(r.dual) <= 0.9 * tol * xp.maximum(costs.small, share * y_size))
        & (gap + drift <= allowed_gap)
    )
    far = xp.eps ** (-3 / 8)
    hopeful = (y_size < far) & (x_size < xp.maximum(far, 100.0 * bounds.largest))
    hopeful = hopeful & (short_steps < _MOST_SHORT_STEPS)
    # With no bounds there is no gap, and the steps only refine the solution of a linear system.
    hopeful = hopeful & ((gap > tol * allowed_gap) | (gap == 0.0))
    return State(point, r, gap, short_steps, converged | ~hopeful)
