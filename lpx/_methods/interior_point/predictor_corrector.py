"""Mehrotra's predictor-corrector: quick, and enough for most problems that have an optimum."""

from dataclasses import dataclass
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops, both
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled, Style
from lpx._lp.tolerances import rounding, runaway
from lpx._methods.base import AnyAlgorithm, Judge, Options, Snapshot, Stepwise, Verdict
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
from lpx._methods.interior_point.last_step import Finish, PathData, without_residuals
from lpx._methods.interior_point.named_vertex import named_vertex
from lpx._methods.interior_point.starting_point import starting_point

# So many short steps in a row suggest that there is no optimum.
_SHORT_STEP, _MOST_SHORT_STEPS = 0.01, 3.0
# A step that leaves a residual once the gap is closed counts as this much of a short one.
_WAITING = 0.3
_SPARE_STEPS = 5.0
# Powers of eps: the damping, a step's distance from the boundary, and a residual worth noticing.
_FIRST_DAMPING, _MOST_DAMPING, _LEAST_CLEARANCE, _LOST_RESIDUAL = -0.32, -0.38, 1 / 3, 0.8


@dataclass(frozen=True)
class InteriorPoint(Options):
    """A primal-dual predictor-corrector, followed by its homogeneous form where that fails.

    Example:
        >>> bool(lpx.solve(lpx.random_problem(3, 7), method=lpx.InteriorPoint()).success)
        True
    """

    def _algorithms(self) -> tuple[AnyAlgorithm, ...]:
        return PredictorCorrector(), Homogeneous()


class PathState(NamedTuple):
    point: Iterate
    residuals: Residuals
    complementarity: Array
    allowed_gap: Array
    short_steps: Array
    damping: Array
    converged: Mask
    hopeful: Mask


@dataclass(frozen=True)
class PredictorCorrector(Stepwise[PathData, PathState]):
    # Whether steps are damped from the start, and not only after progress stalls.
    damped: bool = False
    to_vertex: bool = False
    scaling = Style.CAPPED
    title = "interior point"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return 60

    def init(self, xp: Ops, scaled: Scaled) -> tuple[PathData, PathState]:
        data = PathData(Path.of(xp, scaled.lp), scaled.tolerances, scaled.capped)
        state = assess(xp, data, starting_point(xp, data.path), xp.full(1, 0.0))
        damping, no = xp.full(1, xp.eps**_FIRST_DAMPING if self.damped else 1.0), xp.full(1, False)
        return data, state._replace(damping=damping, converged=no, hopeful=~no)

    def step(self, xp: Ops, data: PathData, state: PathState) -> PathState:
        path, point, gap = data.path, state.point, state.complementarity
        newton = linearise(xp, path, point, 1, state.damping)

        affine = newton.direction(state.residuals, tuple(-z for z in point.z))
        primal = 1.0 / xp.maximum(newton.primal_ratio(xp, affine), 1.0)
        dual = 1.0 / xp.maximum(newton.dual_ratio(xp, affine), 1.0)
        # Σ (t + primal dt)(z + dual dz), using z dt + t dz = −t z.
        predicted = (1.0 - dual) * gap + (primal - dual) * inner(xp, point.z, affine.t)
        predicted = predicted + primal * dual * inner(xp, affine.t, affine.z)
        shrink = xp.clip(predicted / (gap + 1.0 / xp.huge), 0.0, 1.0)
        # Aiming no lower than need be leaves the last iterate room to shed its residuals.
        centring = xp.minimum(0.3 * state.allowed_gap / (gap + 1.0 / xp.huge), 0.1)
        centring = xp.maximum(shrink * shrink * shrink, centring)
        target = centring * gap * path.mean

        # A direction that is blocked at once says little about the path's curvature.
        trust = xp.minimum(2.5 * xp.minimum(primal, dual), 1.0)
        d = newton.direction(state.residuals, corrected(newton, point, target, affine, trust))
        # The better the prediction, the nearer the step may go to the boundary.
        fraction = 1.0 - xp.maximum(
            (0.004 + 0.05 * shrink * shrink) * shrink, xp.eps**_LEAST_CLEARANCE
        )
        whole = xp.maximum(fraction, 1.0 - 0.1 * centring)
        primal, dual = (
            xp.where(ratio > whole, fraction / ratio, 1.0)
            for ratio in (newton.primal_ratio(xp, d), newton.dual_ratio(xp, d))
        )
        waiting = xp.where(gap <= state.allowed_gap, state.short_steps + _WAITING, 0.0)
        short = xp.minimum(primal, dual) < _SHORT_STEP
        short_steps = xp.where(short, state.short_steps + 1.0, waiting)
        # Settling the state as it is made spares a second pass over it.
        point = xp.select(xp.live, moved(xp, path, point, d, primal, dual), point)
        after = assess(xp, data, point, short_steps)
        # Weights that span too much round away the rows with small ones, whose residuals then stay.
        before, left = (xp.max_norm(s.residuals.primal) for s in (state, after))
        lost = left - (1.0 - primal) * before > xp.maximum(
            0.01 * primal * before, xp.eps**_LOST_RESIDUAL
        )
        damping = xp.minimum(xp.where(lost, 30.0, 1.0) * state.damping, xp.eps**_MOST_DAMPING)
        state = xp.select(xp.live, after._replace(damping=damping), state)

        def finish(start: Finish) -> Finish:
            last = state.point._replace(x=start.x, y=start.y)
            return without_residuals(xp, data, newton, last, state.residuals)

        start = Finish(state.point.x, state.point.y, state.converged)
        x, y, converged = xp.when(state.converged, finish, start)
        return state._replace(point=state.point._replace(x=x, y=y), converged=converged)

    def done(self, xp: Ops, data: PathData, state: PathState) -> Mask:
        return state.converged | ~state.hopeful

    def answer(self, xp: Ops, data: PathData, state: PathState) -> Answer:
        if not self.to_vertex:
            return Answer(state.point.x, state.point.y)
        # With penalties cut down, the basis would be that of other costs.
        exact = both(state.converged, data.capped is False or ~xp.some(data.capped))
        return named_vertex(xp, data.path, state.point, exact)

    def snapshot(self, xp: Ops, data: PathData, state: PathState) -> Snapshot:
        return Snapshot(state.point.x, state.point.y, state.complementarity * data.path.mean)


class Persistent(PredictorCorrector):
    """Among thousands of rows, the worst one's rounding may fail one iterate and pass the next."""

    def resume(
        self,
        xp: Ops,
        data: PathData,
        state: PathState,
        limit: Array,
        judge: Judge[Verdict],
        failure: Verdict,
    ) -> tuple[Verdict, Array]:
        def step(
            own: tuple[PathState, Array, Verdict, Mask],
        ) -> tuple[PathState, Array, Verdict, Mask]:
            state = own[0]._replace(residuals=residuals(xp, data.path, own[0].point))
            state = self.step(xp, data, state)
            return state, own[1] + 1.0, *judge(self.answer(xp, data, state))

        def hopeful(own: tuple[PathState, Array, Verdict, Mask]) -> Mask:
            state, steps, _, fails = own
            return (
                fails
                & (state.complementarity <= state.allowed_gap)
                & (steps < xp.minimum(limit, _SPARE_STEPS))
            )

        end = xp.loop(hopeful, step, (state, xp.full(1, 0.0), failure, xp.full(1, True)))
        return end[2], end[1]


def assess(xp: Ops, data: PathData, point: Iterate, short_steps: Array) -> PathState:
    """Stop at a cheap test that promises certification, or as soon as there is little hope."""
    tolerances, lp = data.tolerances, data.path.lp
    tol, level, bounds, costs = (
        tolerances.tol,
        tolerances.level,
        tolerances.bounds,
        tolerances.costs,
    )
    r, gap = residuals(xp, data.path, point), inner(xp, point.t, point.z)
    x_size, y_size = xp.max_norm(point.x), xp.max_norm(point.y)
    value = xp.dot(lp.c, point.x) + data.settled_cost
    size = xp.minimum(xp.abs(value), xp.abs(value + lp.offset))
    allowed_gap = 0.9 * tol * (size + tolerances.objective_floor)
    drift = xp.dot(xp.abs(point.y), xp.abs(r.primal)) + xp.dot(xp.abs(point.x), xp.abs(r.dual))
    inherited = 25.0 * rounding(xp)
    converged = (
        (xp.max_norm(r.primal) <= xp.maximum(level * bounds.small, inherited * x_size))
        & (xp.max_norm(r.dual) <= xp.maximum(level * costs.small, inherited * y_size))
        & (gap + drift <= allowed_gap)
    )
    far = runaway(xp)
    hopeful = (y_size < far) & (x_size < xp.maximum(far, 100.0 * bounds.largest))
    hopeful = hopeful & (short_steps < _MOST_SHORT_STEPS)
    # With no bounds there is no gap, and the steps only refine the solution of a linear system.
    hopeful = hopeful & ((gap > tol * allowed_gap) | (gap == 0.0))
    return PathState(point, r, gap, allowed_gap, short_steps, xp.full(1, 1.0), converged, hopeful)
