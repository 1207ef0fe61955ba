"""Mehrotra's predictor-corrector: quick, and enough for most problems that have an optimum."""

from dataclasses import dataclass
from typing import NamedTuple

from lpx._certify import roundoff
from lpx._methods.base import Algorithm, Options, Task
from lpx._methods.central_path import (
    Iterate,
    Path,
    Residuals,
    corrected,
    inner,
    linearise,
    moved,
    residuals,
    starting_point,
)
from lpx._methods.homogeneous import Homogeneous
from lpx._model import Answer, Standards
from lpx._primitives import Array, Mask, Ops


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
    # The error over its tolerance, and the least infeasibility per unit of complementarity.
    error: Array
    lag: Array


@dataclass(frozen=True)
class PredictorCorrector(Algorithm):
    def iteration_limit(self, rows: int, columns: int) -> int:
        return 60

    def init(self, xp: Ops, task: Task) -> tuple[Data, State]:
        data = Data(Path.of(xp, task.lp), task.standards)
        return data, _assess(xp, data, starting_point(xp, data.path), xp.full(1, 1.0))

    def step(self, xp: Ops, data: Data, state: State) -> State:
        path, point, gap = data.path, state.point, state.complementarity
        newton = linearise(xp, path, point, refinements=0)

        affine = newton.direction(state.residuals, tuple(-z for z in point.z))
        primal = 1.0 / xp.maximum(newton.primal_ratio(xp, affine), 1.0)
        dual = 1.0 / xp.maximum(newton.dual_ratio(xp, affine), 1.0)
        # Σ (t + primal dt)(z + dual dz), using z dt + t dz = −t z.
        predicted = (1.0 - dual) * gap + (primal - dual) * inner(xp, point.z, affine.t)
        predicted = predicted + primal * dual * inner(xp, affine.t, affine.z)
        shrink = xp.clip(predicted / (gap + 1.0 / xp.huge), 0.0, 1.0)
        target = shrink * shrink * shrink * gap * path.mean

        d = newton.direction(state.residuals, corrected(newton, point, target, affine))
        # The better the prediction, the nearer the step may go to the boundary.
        fraction = 1.0 - xp.clip(K["f"] * shrink, xp.eps ** K["e"], K["hi"])
        primal = fraction / xp.maximum(newton.primal_ratio(xp, d), fraction)
        dual = fraction / xp.maximum(newton.dual_ratio(xp, d), fraction)
        return _assess(xp, data, moved(xp, path, point, d, primal, dual), state.lag)

    def done(self, xp: Ops, data: Data, state: State) -> Mask:
        return ~(state.error > 1.0)

    def answer(self, xp: Ops, data: Data, state: State) -> Answer:
        return Answer(state.point.x, state.point.y)

    def measure(self, xp: Ops, data: Data, state: State) -> Array:
        return state.complementarity * data.path.mean


def _assess(xp: Ops, data: Data, point: Iterate, lag: Array) -> State:
    """A cheap test that implies certification, unless rounding has taken over."""
    standards, tol = data.standards, data.standards.tol
    r = residuals(xp, data.path, point)
    gap = inner(xp, point.t, point.z)
    floor = xp.minimum(roundoff(xp) / tol, 1.0)
    primal = xp.max_norm(r.primal) / xp.maximum(standards.bounds.small, floor * xp.max_norm(point.x))
    dual = xp.max_norm(r.dual) / xp.maximum(standards.costs.small, floor * xp.max_norm(point.y))
    error = gap + xp.dot(xp.abs(point.y), xp.abs(r.primal)) + xp.dot(xp.abs(point.x), xp.abs(r.dual))
    error = error / (xp.abs(xp.dot(data.path.lp.c, point.x)) + standards.objective_floor)
    error = xp.maximum(xp.maximum(primal, dual), error) / (0.9 * tol)
    return State(point, r, gap, error, lag)


K = dict(f=0.1, e=0.33, hi=0.01)
