"""Take a converged iterate's residuals down to rounding, with the factor that is already there."""

from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops, both, either, negated
from lpx._lp.model import Bounds
from lpx._lp.tolerances import Tolerances, rounding
from lpx._methods.interior_point.central_path import Iterate, Newton, Path, Residuals
from lpx._methods.interior_point.newton_system import is_by_columns

# A slack this far below its multiplier belongs to a bound that is active.
_ACTIVE = 1e-4


class PathData(NamedTuple):
    path: Path
    tolerances: Tolerances
    # The costs that were cut down.
    capped: Mask
    # Of the columns that were dropped.
    settled_cost: Array | float = 0.0


class Finish(NamedTuple):
    x: Array
    y: Array
    reached: Mask


def without_residuals(
    xp: Ops, data: PathData, newton: Newton, point: Iterate, r: Residuals
) -> Finish:
    """The iterate as it was, unless the step that removes the residuals stays within the bounds."""
    lp = data.path.lp
    dx, ds, dy = newton.rough_solve(-r.dual, r.primal, 0.0 * point.y)
    x, s = point.x + dx, point.s + ds
    outside = xp.maximum(_outside(xp, lp.columns, x), _outside(xp, lp.rows, s))
    inside = outside <= xp.eps * data.tolerances.bounds.small
    # A penalty that is not paid must not be paid at all, since its true cost may be anything.
    has_penalty = data.capped is not False and xp.some(data.capped)

    def on_face(before: tuple[Array, Mask]) -> tuple[Array, Mask]:
        settled, balanced = _on_face(xp, data, newton, point)
        stands = both(before[1] & ~balanced, negated(has_penalty))
        return xp.where(stands, before[0], settled), balanced | stands

    # At a degenerate vertex, a factor by rows loses those that only active entries can balance.
    doubtful = ~both(inside, is_by_columns(lp) or _is_balanced(xp, data, x))
    x, inside = xp.when(either(doubtful, has_penalty), on_face, (x, inside))
    return Finish(*xp.select(inside, (x, point.y + dy), (point.x, point.y)), inside)


def _outside(xp: Ops, bounds: Bounds, value: Array) -> Array:
    return xp.max_norm(value - bounds.clip(xp, value))


def _on_face(xp: Ops, data: PathData, newton: Newton, point: Iterate) -> tuple[Array, Mask]:
    """With no room inside, put the active entries on their bounds and let the others move."""
    path, lp = data.path, data.path.lp
    active = tuple(xp.as_float(t < _ACTIVE * z) for t, z in zip(point.t, point.z, strict=True))

    def settled(bounds: Bounds, of_rows: bool, value: Array) -> Array:
        side = path.gathered(xp, of_rows, active)
        return xp.where(side == 0.0, bounds.clip(xp, value), bounds.priced(xp, side))

    x, s = settled(lp.columns, False, point.x), settled(lp.rows, True, point.s)
    dx = newton.rough_solve(0.0 * x, s - lp.A @ x, 0.0 * s).dx
    x = settled(lp.columns, False, x + dx)
    return x, _is_balanced(xp, data, x)


def _is_balanced(xp: Ops, data: PathData, x: Array) -> Mask:
    lp, size = data.path.lp, data.tolerances.bounds.small + xp.max_norm(x)
    return _outside(xp, lp.rows, lp.A @ x) <= 0.5 * rounding(xp) * size
