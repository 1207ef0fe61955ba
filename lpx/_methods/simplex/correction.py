"""A corner's x and y, each corrected against A itself where the tableau has drifted."""

from functools import partial

from lpx._core.primitives import Array, Mask, Ops, both
from lpx._lp.standards import Magnitudes, nearby, rounding
from lpx._methods.simplex.corner import Corner, Data


def _beyond_rounding(
    xp: Ops, data: Data, residual: Array, sizes: Magnitudes, answer: Array, excused: Mask = True
) -> Array:
    """Without what certification will excuse by a wide margin. The tableau is not read for that."""
    standards, bounds = data.standards, data.standards.bounds
    # It excuses less beside noise, and charges a reduced cost for the way to a far bound.
    excused = both(excused, (standards.matrix_noise == 0.0) & (sizes.noise == 0.0))
    inherited = sizes.small + 2.0 * xp.minimum(xp.max_norm(answer), nearby(xp) * sizes.small)
    inherited = xp.where(bounds.largest <= nearby(xp) ** 2 * bounds.small, inherited, 0.0)
    level = 0.125 * xp.minimum(standards.tol, rounding(xp))
    slight = xp.where(excused, level * (sizes.small + inherited), 0.0)
    return xp.where(xp.abs(residual) > slight, residual, 0.0)


def corrected_x(xp: Ops, data: Data, corner: Corner) -> Array:
    form, v, no_x = data.form, corner.values(xp), xp.full(data.form.A.shape[1], 0.0)
    miss = _beyond_rounding(xp, data, -form.imbalance(v), data.standards.bounds, form.x_of(v))

    def corrected(x: Array) -> Array:
        held = xp.take(xp.concat([no_x, miss]), corner.nonbasics.number)
        return x + form.x_of(corner.in_order(xp, no_x, corner.T @ held))

    return xp.when(xp.some(miss != 0.0), corrected, form.x_of(v))


def _multipliers(xp: Ops, data: Data, corner: Corner, left: Array) -> Array:
    """The y that leaves nothing of a gradient on the basic entries, given its values there."""
    return data.form.s_of(corner.in_order(xp, corner.T.T @ left, -left))


def corrected_y(xp: Ops, data: Data, corner: Corner, of_costs: Mask, violation: Array) -> Array:
    """For the costs, or else for a violation with this gradient on the basic entries."""
    form, anchor = data.form, data.anchor
    on_basics = partial(xp.take, indices=corner.basics.number)
    gradient = left = xp.where(of_costs, on_basics(form.cost), violation)
    y = 0.0
    if anchor is not None:
        share = xp.where(of_costs, anchor.per_cost, 0.0)
        y, left = share * anchor.y, gradient - share * on_basics(anchor.prices)
    y = y + _multipliers(xp, data, corner, left)
    miss = gradient - on_basics(form.prices(xp, y))
    miss = _beyond_rounding(xp, data, miss, data.standards.costs, y, of_costs)
    return xp.when(xp.some(miss != 0.0), lambda y: y + _multipliers(xp, data, corner, miss), y)
