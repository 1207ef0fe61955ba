"""The proofs behind INFEASIBLE and UNBOUNDED. Every comparison is one that NaN fails.

A sum that must vanish does so to ρ of its own terms, with no floor. An ordinary certificate must
also hold by a wide margin, and pay for those sums far out. Closer cases are left to refinement.
"""

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import LP
from lpx._lp.standards import Standards, nearby, noise_share, rounding


def _far(xp: Ops) -> float:
    """Out to this many times the data, a sum at rounding level costs a hundredth of its terms."""
    return 0.01 / rounding(xp)


def _wide_margin(xp: Ops, magnitude: Array, floor: Array) -> Array:
    own = xp.eps**0.5 * xp.minimum(magnitude + floor, nearby(xp) * floor)
    return own + 4.0 * rounding(xp) * magnitude


def check_farkas(
    xp: Ops, lp: LP, standards: Standards, y: Array, refined: bool = False
) -> tuple[Array, Mask]:
    """Whether the least y·Ax that the rows allow exceeds the greatest that the columns allow."""
    units, data, atol = standards.units, standards.bounds, standards.forgiven()
    y = lp.rows.clip_multiplier(xp, y)
    y = y / xp.max_norm(y)
    z, terms = -(lp.A.T @ y), abs(lp.A).T @ xp.abs(y)
    from_rows = xp.where(y == 0.0, 0.0, y * lp.rows.priced(xp, y))
    from_columns = xp.where(z == 0.0, 0.0, z * lp.columns.priced(xp, z))
    vanishes = xp.abs(z) <= rounding(xp) * terms
    charge = 0.0 if refined else -xp.abs(z) / units.x * (data.small * _far(xp))
    from_columns = xp.where(vanishes, xp.clip(from_columns, charge, 0.0), from_columns)
    excess = xp.total(from_rows) + xp.total(from_columns)

    # What rounding of the limits and of z could explain, and then what the caller forgives.
    magnitude = xp.total(xp.abs(from_rows)) + xp.total(xp.abs(from_columns))
    bound = xp.where(vanishes, 0.0, xp.abs(lp.columns.priced(xp, z)))
    margin = 2.0 * xp.eps * (magnitude + xp.dot(terms, bound))
    if refined:
        noise = standards.row_noise(xp, lp.A) + 2.0 * xp.eps * data.small
    else:
        noise = 10.0 * noise_share(xp) * standards.callers.rows
        margin = margin + _wide_margin(xp, magnitude, data.small * xp.max_norm(y / units.rows))
    margin = margin + xp.dot(xp.abs(y), atol.rows + noise / units.rows) + xp.dot(xp.abs(z), atol.x)
    return y, excess > margin


def check_ray(
    xp: Ops, lp: LP, standards: Standards, ray: Array, refined: bool = False
) -> tuple[Array, Mask]:
    """Whether the ray lowers the objective and can be followed for ever from a feasible point."""
    units = standards.units
    ray = lp.columns.clip_direction(xp, ray)
    ray = ray / xp.max_norm(ray)
    change, terms = lp.A @ ray, abs(lp.A) @ xp.abs(ray)
    violation = xp.abs(change - lp.rows.clip_direction(xp, change))
    stays = xp.every(violation <= rounding(xp) * terms)
    magnitude = xp.dot(xp.abs(lp.c), xp.abs(ray))
    margin = xp.eps * magnitude
    if not refined:
        cost = standards.costs.small / units.objective
        margin = margin + _wide_margin(xp, magnitude, cost * xp.max_norm(ray * units.x))
        margin = margin + xp.total(violation * units.rows) * cost * _far(xp)
    return ray, stays & (-xp.dot(lp.c, ray) > margin)


def without_noise(xp: Ops, certificate: Array) -> Array:
    """A sum in a certificate is judged by its own terms, so a rounded zero must be a true one."""
    return xp.where(xp.abs(certificate) > xp.eps**0.6 * xp.max_norm(certificate), certificate, 0.0)
