"""The predictor-corrector on the homogeneous self-dual model, which also finds certificates.

The model is that of Xu, Hung and Ye (1996), with the iterate divided by τ after each step.
Its direction is then dτ times the iterate, plus a combination of two ordinary Newton
directions, so it shares all its algebra with the plain method. An infeasible problem sends y
to infinity along a Farkas vector, and an unbounded one sends x along a ray.
"""

from dataclasses import dataclass
from typing import NamedTuple

from lpx._core import doubled
from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Ops, either
from lpx._core.tree import tree_map
from lpx._lp.certificates import check_farkas, check_ray, without_noise
from lpx._lp.model import Answer
from lpx._lp.optimality import measure_optimality, measure_point
from lpx._lp.scaling import Scaled, Style
from lpx._lp.tolerances import Tolerances
from lpx._methods.algebra.polishing import polished
from lpx._methods.base import Judge, Snapshot, Stepwise, Verdict
from lpx._methods.interior_point.central_path import (
    Iterate,
    Newton,
    Path,
    Residuals,
    corrected,
    inner,
    linearise,
    moved,
    residuals,
)
from lpx._methods.interior_point.starting_point import starting_point

_SOLVES = 2
_PROJECTIONS = 2
_STEP_FRACTION = 0.99
_MOST_STALLS = 5.0


class HomogeneousData(NamedTuple):
    path: Path
    tolerances: Tolerances
    start: Iterate


class HomogeneousState(NamedTuple):
    point: Iterate
    kappa: Array
    best: Answer
    error: Array
    infeasible: Mask
    # With a ray in hand, the method starts again without costs, to find a feasible point.
    has_ray: Mask
    # Steps in a row, close to an optimum, that have not halved the error.
    stalls: Array


@dataclass(frozen=True)
class Homogeneous(Stepwise[HomogeneousData, HomogeneousState]):
    title = "homogeneous interior point"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return 40 + 4 * (rows + columns) ** 0.5

    def init(self, xp: Ops, scaled: Scaled) -> tuple[HomogeneousData, HomogeneousState]:
        path = Path.of(xp, scaled.lp)
        start, no = starting_point(xp, path), xp.full(1, False)
        best = Answer(start.x, start.y, 0.0 * start.y, 0.0 * start.x)
        state = HomogeneousState(
            start, xp.full(1, 1.0), best, xp.full(1, xp.huge), no, no, xp.full(1, 0.0)
        )
        return HomogeneousData(path, scaled.tolerances, start), state

    def step(self, xp: Ops, data: HomogeneousData, state: HomogeneousState) -> HomogeneousState:
        lp = data.path.lp
        path = data.path._replace(lp=lp._replace(c=xp.where(state.has_ray, 0.0, lp.c)))
        newton = linearise(xp, path, state.point, _SOLVES)
        farkas, ray = _certificates(xp, path, state.point, newton)
        point, kappa = _advance(xp, path, state.point, state.kappa, newton)

        tolerances = data.tolerances
        measured = measure_point(xp, lp, tolerances, point.x)
        error = measure_optimality(xp, lp, tolerances, measured, point.y).error(xp, tolerances)
        error = xp.where(
            state.has_ray, measured.residual / tolerances.level * tolerances.tol, error
        )
        farkas, infeasible = check_farkas(xp, lp, tolerances, farkas)
        ray, is_ray = check_ray(xp, lp, tolerances, ray)
        found_ray = is_ray & ~state.has_ray

        better = error < state.error
        closed = inner(xp, point.t, point.z) <= tolerances.tol * tolerances.objective_floor
        stalls = xp.where(closed & ~(error < 0.5 * state.error), state.stalls + 1.0, 0.0)
        x, y = xp.select(better, (point.x, point.y), (state.best.x, state.best.y))
        best = Answer(x, y, farkas, xp.where(found_ray, ray, state.best.ray))
        point, kappa = xp.select(found_ray, (data.start, xp.full(1, 1.0)), (point, kappa))
        error = xp.where(found_ray, xp.huge, xp.where(better, error, state.error))
        return HomogeneousState(
            point, kappa, best, error, infeasible, state.has_ray | is_ray, stalls
        )

    def done(self, xp: Ops, data: HomogeneousData, state: HomogeneousState) -> Mask:
        workable = (state.kappa < 1.0 / xp.eps) & (state.kappa > xp.huge**-1.5)
        workable = workable & (state.stalls < _MOST_STALLS)
        return (state.error <= 0.5 * data.tolerances.tol) | state.infeasible | ~workable

    def answer(self, xp: Ops, data: HomogeneousData, state: HomogeneousState) -> Answer:
        lp, best, tolerances = data.path.lp, state.best, data.tolerances
        lp = lp._replace(c=xp.where(state.has_ray, 0.0, lp.c))
        near = state.error <= xp.sqrt(tolerances.tol)
        x, y = polished(xp, lp, tolerances, best.x, best.y, near)
        return best._replace(x=x, y=y)

    def snapshot(self, xp: Ops, data: HomogeneousData, state: HomogeneousState) -> Snapshot:
        point = state.point
        return Snapshot(point.x, point.y, inner(xp, point.t, point.z) * data.path.mean)


class RefiningHomogeneous(Homogeneous):
    """The rounding of thousands of sums can outweigh a certificate, unless it is refined."""

    scaling = Style.EXACT

    def resume(
        self,
        xp: Ops,
        data: HomogeneousData,
        state: HomogeneousState,
        limit: Array,
        judge: Judge[Verdict],
        failure: Verdict,
    ) -> tuple[Verdict, Array]:
        def attempt(_: Verdict) -> Verdict:
            high, low = _refined_farkas(xp, data.path, state.point, state.best.farkas)
            return judge(state.best._replace(farkas=high, farkas_low=low))[0]

        return xp.when(state.kappa > 1.0, attempt, failure), xp.full(1, 0.0)


def _refined_farkas(xp: Ops, path: Path, point: Iterate, y: Array) -> Doubled:
    solve, A = linearise(xp, path, point, 1).rough_solve, path.lp.A
    (held_x, _), none = _held(xp, path, point), xp.full(A.shape[0], 0.0)

    def project(y: Doubled) -> Doubled:
        sums = xp.where(held_x, 0.0, doubled.product(xp, A.T, y).minus(0.0))
        return y.plus(xp.where(y.high == 0.0, 0.0, solve(sums, none, none).dy))

    return xp.repeat(_PROJECTIONS, project, Doubled(y, none))


def _held(xp: Ops, path: Path, point: Iterate) -> tuple[Mask, Mask]:
    """The columns and the rows that are on a bound."""
    lp, active = path.lp, tuple(xp.as_float(z > t) for t, z in zip(point.t, point.z, strict=True))
    of_x, of_s = (path.gathered(xp, own, active, signed=False) > 0.0 for own in (False, True))
    return either(lp.columns.fixed, of_x), either(lp.rows.fixed, of_s)


def _certificates(xp: Ops, path: Path, point: Iterate, newton: Newton) -> tuple[Array, Array]:
    """The diverging parts of y and of x, projected so that the sums which must vanish do.

    At each bound one of t and z diverges, so Newton's weights already tell the two kinds apart.
    """
    lp, (m, n) = path.lp, path.lp.A.shape
    held_x, held_s = _held(xp, path, point)
    no_x, no_s = xp.full(n, 0.0), xp.full(m, 0.0)

    def restricted(y: Array, ray: Array) -> tuple[Array, Array]:
        return xp.spread(xp.where(held_s, y, 0.0), m), xp.spread(xp.where(held_x, 0.0, ray), n)

    def project(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        y, ray = pair
        dy = newton.rough_solve(xp.where(held_x, 0.0, lp.A.T @ y), no_s, no_s).dy
        dx = newton.rough_solve(no_x, xp.where(held_s, -(lp.A @ ray), 0.0), no_s).dx
        return restricted(y + dy, ray + dx)

    y, ray = xp.repeat(_PROJECTIONS, project, restricted(point.y, point.x))
    return without_noise(xp, y), without_noise(xp, ray)


def _advance(
    xp: Ops, path: Path, point: Iterate, kappa: Array, newton: Newton
) -> tuple[Iterate, Array]:
    r = residuals(xp, path, point)
    gap = inner(xp, point.t, point.z) + kappa

    def coupling(d: Iterate) -> Array:
        return xp.dot(r.dual, d.x) - xp.dot(r.primal, d.y)

    per_tau = newton.direction(r, tuple(-2.0 * z for z in point.z))

    def direction(
        share: Array, q: tuple[Array, ...], kappa_target: Array
    ) -> tuple[Iterate, Array, Array, Array]:
        """The direction less dτ times the iterate, with dκ, dτ and one over the longest step."""
        d = newton.direction(Residuals(share * r.primal, share * r.dual), q)
        defect = share * gap + inner(xp, point.t, q) + kappa_target
        dtau = (coupling(d) + defect) / xp.maximum(gap - coupling(per_tau), xp.eps * gap)
        d = tree_map(lambda own, shared: own + dtau * shared, d, per_tau)
        dkappa = kappa_target - 2.0 * dtau * kappa
        ratio = xp.maximum(newton.primal_ratio(xp, d), newton.dual_ratio(xp, d))
        return d, dkappa, dtau, xp.maximum(ratio, -dkappa / kappa) - dtau

    affine, dkappa, dtau, ratio = direction(xp.full(1, 1.0), tuple(-z for z in point.z), -kappa)
    shrink = 1.0 - 1.0 / xp.maximum(ratio, 1.0)
    centring = shrink * shrink * shrink
    target = centring * gap * path.mean / (1.0 + path.mean)

    whole = tree_map(lambda change, value: change + dtau * value, affine, point)
    kappa_target = target - kappa - dtau * (dkappa + dtau * kappa)
    d, dkappa, dtau, ratio = direction(
        1.0 - centring, corrected(newton, point, target, whole), kappa_target
    )
    length = _STEP_FRACTION / xp.maximum(ratio, _STEP_FRACTION)
    length = length / (1.0 + length * dtau)
    return moved(xp, path, point, d, length, length), kappa + length * dkappa
