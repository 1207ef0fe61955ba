"""A corner's x and y, each corrected against A itself, since the tableau drifts."""

from lpx._core.primitives import Array, Ops
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.simplex.corner import Corner


def corrected_x(xp: Ops, form: Stacked, corner: Corner, v: Array) -> Array:
    no_x = xp.full(form.A.shape[1], 0.0)
    miss = xp.take(xp.concat([no_x, -form.imbalance(v)]), corner.nonbasics.number)
    return form.x_of(v + corner.in_order(xp, no_x, corner.T @ miss))


def corrected_y(xp: Ops, form: Stacked, corner: Corner, gradient: Array) -> Array:
    """The y that leaves nothing of the gradient on the basic entries."""

    def change(left: Array) -> Array:
        left = xp.take(left, corner.basics.number)
        return form.s_of(corner.in_order(xp, corner.T.T @ left, -left))

    y = change(gradient)
    return y + change(gradient - form.prices(xp, y))
