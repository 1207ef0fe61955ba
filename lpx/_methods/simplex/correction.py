"""A corner's x and y, each corrected against A itself, since the tableau drifts."""

from lpx._core.primitives import Array, Ops
from lpx._methods.simplex.corner import Corner, Data


def _beyond_rounding(xp: Ops, data: Data, residual: Array, small: Array) -> Array:
    """A large model's tableau is not read for a zero."""
    if not data.large:
        return residual
    return xp.where(xp.abs(residual) > 2.0 * xp.eps * small, residual, 0.0)


def corrected_x(xp: Ops, data: Data, corner: Corner, v: Array) -> Array:
    form, no_x = data.form, xp.full(data.form.A.shape[1], 0.0)
    miss = _beyond_rounding(xp, data, -form.imbalance(v), data.standards.bounds.small)
    miss = xp.take(xp.concat([no_x, miss]), corner.nonbasics.number)
    return form.x_of(v + corner.in_order(xp, no_x, corner.T @ miss))


def corrected_y(xp: Ops, data: Data, corner: Corner, gradient: Array, small: Array) -> Array:
    """The y that leaves nothing of the gradient on the basic entries."""
    form = data.form

    def change(left: Array) -> Array:
        left = xp.take(left, corner.basics.number)
        return form.s_of(corner.in_order(xp, corner.T.T @ left, -left))

    def improved(y: Array) -> Array:
        return y + change(_beyond_rounding(xp, data, gradient - form.prices(xp, y), small))

    def anew() -> Array:
        if not data.large:
            return improved(change(gradient))
        # From the reference's y, most members have next to nothing to correct.
        return improved(improved(xp.where(small > 0.0, data.reference_y, 0.0)))

    if data.reference_basis is None:
        return anew()
    differs = (small == 0.0) | xp.some(corner.basics.number != data.reference_basis)
    return xp.when(differs, lambda _: anew(), data.reference_y)
