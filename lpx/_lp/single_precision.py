"""Whether float32 has resolved an optimum well enough for a claim.

A proof is for data within rounding of the caller's, which in float32 may have another optimum.
"""

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import LP, Bounds
from lpx._lp.optimality import Optimality, Point
from lpx._lp.tolerances import Tolerances, rounding, visible_share


def is_resolved(xp: Ops, lp: LP, tolerances: Tolerances, point: Point, found: Optimality) -> Mask:
    """Besides the bound, it counts what a reduced cost that is lost in rounding may yet gain.

    That is nothing at a unique optimum, which the rows hold in place. With more basic variables
    than rows, one may cross its box, or go as far as float32 can still tell the data from x.
    """
    units, x, y, z = tolerances.units, point.x.high, found.y, found.reduced_cost
    price = xp.maximum(xp.max_norm(y / units.rows) * units.objective, tolerances.costs.small)
    per_size = price / xp.maximum(xp.max_norm(x * units.x), tolerances.bounds.small)

    def is_basic(bounds: Bounds, value: Array, multiplier: Array, unit: Array) -> Mask:
        room = xp.minimum(value - bounds.lower, bounds.upper - value) * unit
        pressure = xp.abs(bounds.clip_multiplier(xp, multiplier)) * units.objective / unit
        slack = xp.where(bounds.fixed, -1.0, room * per_size + rounding(xp) * price)
        return pressure <= slack

    columns = is_basic(lp.columns, x, z, units.x)
    rows = is_basic(lp.rows, point.activity.high, y, units.rows)
    count = xp.total(xp.as_float(columns)) + xp.total(xp.as_float(rows))
    far = tolerances.bounds.natural / xp.eps * units.per_x
    reach = xp.minimum(xp.array(lp.columns.upper - lp.columns.lower), far)
    lost = 0.0 if point.x.low is not None else xp.eps * (abs(lp.A).T @ xp.abs(y))
    loose = columns & (count > xp.number(lp.A.shape[0]))
    unseen = xp.largest(xp.where(loose, (xp.abs(z) + lost) * reach, 0.0))
    return found.bound + unseen / found.size <= xp.maximum(tolerances.tol, visible_share(xp))
