"""Mehrotra's (1992) start, for general bounds: least-squares estimates, moved inside."""

from lpx._core.primitives import Array, Ops, either
from lpx._lp.model import LP, Bounds
from lpx._methods.interior_point.central_path import Iterate, Path
from lpx._methods.interior_point.newton_system import factorise

# A free entry moves this much more readily than a bounded one.
_FREEDOM = 1e3
_LEAST_MARGIN = 1e-3
# No product t·z starts above this multiple of the least, however loose its bound is.
_SPREAD = 30.0


def _least_squares(xp: Ops, lp: LP) -> tuple[Array, Array, Array]:
    """The x and s = Ax nearest the origin's box point, and the y with the least multipliers."""
    m, n = lp.A.shape
    weights = (
        xp.spread(xp.where(either(bounds.has_lower, bounds.has_upper), 1.0, 1.0 / _FREEDOM), size)
        for bounds, size in ((lp.columns, n), (lp.rows, m))
    )
    solve = factorise(xp, lp, next(weights), next(weights), xp.full(1, 1.0))
    x, zeros = lp.columns.clip(xp, xp.full(n, 0.0)), xp.full(m, 0.0)
    activity = lp.A @ x
    s = lp.rows.clip(xp, activity)
    dx, ds, _ = solve(xp.full(n, 0.0), s - activity, zeros)
    return x + dx, s + ds, solve(-lp.c, zeros, zeros).dy


def _margin(xp: Ops, path: Path, vectors: list[Array], share: float) -> Array:
    """A share of the worst violation, plus a typical size."""
    worst = total = xp.full(1, 0.0)
    for side, vector in zip(path.sides, vectors, strict=True):
        vector = xp.where(side.present, vector, 0.0)
        worst = xp.maximum(worst, -xp.smallest(vector))
        total = total + xp.total(xp.minimum(xp.abs(vector), 1.0))
    return share * worst + 0.75 * total * path.mean + _LEAST_MARGIN


def _inside(xp: Ops, bounds: Bounds, value: Array, margin: Array) -> Array:
    if bounds.has_lower is not False and bounds.has_upper is not False:
        margin = xp.minimum(margin, 0.5 * xp.array(bounds.upper - bounds.lower))
    return bounds._replace(lower=bounds.lower + margin, upper=bounds.upper - margin).clip(xp, value)


def _slacks(path: Path, x: Array, s: Array) -> list[Array]:
    slacks = []
    for side in path.sides:
        value, bounds = (s, path.lp.rows) if side.of_rows else (x, path.lp.columns)
        slacks.append(value - bounds.lower if side.sign > 0 else bounds.upper - value)
    return slacks


def starting_point(xp: Ops, path: Path) -> Iterate:
    lp = path.lp
    x, s, y = _least_squares(xp, lp)
    reduced_cost = lp.c - lp.A.T @ y
    estimates = []
    for side in path.sides:
        multiplier, bounds = (y, lp.rows) if side.of_rows else (reduced_cost, lp.columns)
        # A multiplier of the other sign is no violation if there is another side to take it.
        other_side = bounds.has_upper if side.sign > 0 else bounds.has_lower
        z = side.sign * multiplier
        estimates.append(xp.where(other_side, xp.maximum(z, 0.0), z))

    margin = _margin(xp, path, _slacks(path, x, s), 0.5)
    product = margin * _margin(xp, path, estimates, 1.0)
    x, s = _inside(xp, lp.columns, x, margin), _inside(xp, lp.rows, s, margin)
    ts, zs = [], []
    for side, slack, estimate in zip(path.sides, _slacks(path, x, s), estimates, strict=True):
        ts.append(xp.where(side.present, xp.maximum(slack, xp.eps), 1.0))
        least = product / ts[-1]
        zs.append(xp.where(side.present, least + xp.clip(estimate, 0.0, _SPREAD * least), 0.0))
    y = xp.where(lp.rows.fixed, y, path.gathered(xp, True, tuple(zs)))
    return Iterate(x, s, y, tuple(ts), tuple(zs))
