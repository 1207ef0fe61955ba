"""The proofs behind INFEASIBLE and UNBOUNDED. Every comparison is one that NaN fails.

Aᵀy must be zero for a free variable, and so must a ray's change in a limited row, to within ρ of
the sum's own terms. What is left of it, and what its rounding may hide, is multiplied by a bound on
x or y and taken from the margin. An unrefined certificate must also hold by a wide margin. Closer
cases are left to refinement, whose certificates come with their `low` parts.
"""

from lpx._core import doubled
from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Matrix, Ops, both, either
from lpx._lp.model import LP
from lpx._lp.tolerances import Tolerances, noise_share, rounding, same_order

# Every certificate holds out to this many of the caller's units, the largest for all entries,
# since a step of one timestamp takes a step of billions in the intercept.
_LEAST_REACH = 1000.0


def _far(xp: Ops) -> float:
    """Out to this many times the data, a sum at rounding level costs a hundredth of its terms."""
    return 0.01 / rounding(xp)


def _reaches(xp: Ops, least: Array, small: Array, is_refined: bool) -> tuple[Array, Array | float]:
    """The bounds on x or y that multiply a sum's residual, and its possible rounding."""
    if is_refined:
        return least, 0.0
    return xp.maximum(least, small * _far(xp)), xp.maximum(least, small * (_far(xp) / 16.0))


def _wide_margin(xp: Ops, magnitude: Array, floor: Array) -> Array:
    own = xp.root_eps * xp.minimum(magnitude + floor, same_order(xp) * floor)
    return own + 4.0 * rounding(xp) * magnitude


def _product(xp: Ops, A: Matrix, v: Array, low: Array) -> Array:
    low = None if low is None else xp.where(v == 0.0, 0.0, low)
    return doubled.product(xp, A, Doubled(v, low)).minus(0.0)


def check_farkas(
    xp: Ops,
    lp: LP,
    tolerances: Tolerances,
    y: Array,
    low: Array = None,
    x: Array = None,
    share: float = 1.0,
) -> tuple[Array, Mask]:
    """Whether the least y·Ax that the rows allow exceeds the greatest that the columns allow.

    It must do so by this share of the allowances at x, where refinement has ended. With no x, it
    must do so widely.
    """
    units, data, callers = tolerances.units, tolerances.bounds, tolerances.callers
    y = lp.rows.clip_multiplier(xp, y)
    z, terms = -_product(xp, lp.A.T, y, low), abs(lp.A).T @ xp.abs(y)
    limits = xp.where(y == 0.0, 0.0, lp.rows.priced(xp, y))
    from_rows = y * limits
    from_columns = xp.where(z == 0.0, 0.0, z * lp.columns.priced(xp, z))
    vanishes = xp.abs(z) <= rounding(xp) * terms
    least = _LEAST_REACH * xp.largest(callers.x)
    reach, hidden_reach = _reaches(xp, least, data.small, is_settled := x is not None)
    hidden_reach = hidden_reach if low is None else 0.0
    charge = -xp.abs(z) * reach * units.per_x
    from_columns = xp.where(vanishes, xp.clip(from_columns, charge, 0.0), from_columns)
    excess = xp.total(from_rows) + xp.total(from_columns)

    # What rounding of the limits and of z could explain.
    magnitude = xp.total(xp.abs(from_rows)) + xp.total(xp.abs(from_columns))
    hidden = xp.minimum(lp.columns.extent(xp), hidden_reach * units.per_x)
    bound = xp.where(vanishes, hidden, xp.abs(lp.columns.priced(xp, z)))
    rounded = 2.0 * xp.eps * (magnitude + xp.dot(terms, bound))
    x = lp.columns.clip(xp, 0.0 * z if x is None else x)
    allowance = tolerances.allowance(xp, lp.A, x, limits, capped=True)
    allowed = xp.dot(xp.abs(y), allowance.rows) + xp.dot(xp.abs(z), allowance.x)
    if not is_settled:
        noise = 10.0 * noise_share(xp) * xp.dot(xp.abs(y), callers.rows / units.rows)
        floor = data.small * xp.max_norm(y / units.rows)
        margin = rounded + allowed + noise + _wide_margin(xp, magnitude, floor)
    else:
        margin = xp.maximum(rounded, share * allowed)
    return y / xp.max_norm(y), excess > margin


def check_ray(
    xp: Ops, lp: LP, tolerances: Tolerances, ray: Array, low: Array = None
) -> tuple[Array, Mask]:
    """Whether the ray lowers the objective and can be followed for ever from a feasible point."""
    units, callers, data = tolerances.units, tolerances.callers, tolerances.costs
    ray = lp.columns.clip_direction(xp, ray)
    change, terms = _product(xp, lp.A, ray, low), abs(lp.A) @ xp.abs(ray)
    violation = xp.abs(change - lp.rows.clip_direction(xp, change))
    stays = xp.every(violation <= rounding(xp) * terms)
    least = _LEAST_REACH * callers.objective / xp.smallest(callers.rows)
    reach, hidden_reach = _reaches(xp, least, data.small, low is not None)
    is_limited = either(lp.rows.has_lower, lp.rows.has_upper)
    hidden = xp.where(both(is_limited, xp.abs(change) <= rounding(xp) * terms), terms, 0.0)
    unpaid = violation * reach + 2.0 * xp.eps * hidden * hidden_reach
    magnitude = xp.dot(xp.abs(lp.c), xp.abs(ray))
    margin = xp.data_eps * magnitude + xp.total(unpaid * units.rows) / units.objective
    if low is None:
        floor = data.small / units.objective * xp.max_norm(ray * units.x)
        margin = margin + _wide_margin(xp, magnitude, floor)
    return ray / xp.max_norm(ray), stays & (-xp.dot(lp.c, ray) > margin)


def without_noise(xp: Ops, certificate: Array) -> Array:
    """A sum in a certificate is judged by its own terms, so a rounded zero must be a true one."""
    rounded_zero = xp.eps**0.6 * xp.max_norm(certificate)
    return xp.where(xp.abs(certificate) > rounded_zero, certificate, 0.0)
