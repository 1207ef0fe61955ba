"""What refinement puts down to the data: errors of two units in the last place, and noise.

Each function gives an amount for every entry of v. A point's is a part of its allowance.
"""

from lpx._core.primitives import Array, Mask, Ops
from lpx._methods.simplex.answers import SimplexData


def _arithmetic(xp: Ops) -> float:
    """The relative error of a refined value."""
    return float(xp.eps**1.75)


def _rounded(xp: Ops, terms: Array, small: Array) -> Array:
    """Terms far above the data's small values must not hide them, and are taken as exact."""
    return 2.0 * xp.eps * xp.minimum(terms, small / xp.root_eps)


def _on_rows(xp: Ops, data: SimplexData, values: Array) -> Array:
    return xp.concat([xp.full(data.form.A.shape[1], 0.0), values])


def allowances(xp: Ops, data: SimplexData, v: Array, capped: bool = False) -> Array:
    """How far certification will let each variable pass its bounds."""
    form, inside = data.form, xp.clip(v, data.form.lower, data.form.upper)
    allowance = data.tolerances.allowance(xp, form.A, form.x_of(inside), form.s_of(inside), capped)
    return xp.concat([xp.spread(allowance.x, form.A.shape[1]), allowance.rows])


def of_point(xp: Ops, data: SimplexData, v: Array) -> Array:
    form, small = data.form, data.tolerances.bounds.small
    terms = abs(form.A) @ xp.abs(form.x_of(v))
    of_rows = _rounded(xp, terms + small, small) + _arithmetic(xp) * terms
    of_rows = of_rows + data.tolerances.row_noise(xp, form.A)
    return _on_rows(xp, data, of_rows) + _arithmetic(xp) * (small + xp.abs(v))


def of_direction(xp: Ops, data: SimplexData, direction: Array) -> Array:
    of_rows = 2.0 * xp.eps * (abs(data.form.A) @ xp.abs(data.form.x_of(direction)))
    return _on_rows(xp, data, of_rows) + _arithmetic(xp) * xp.max_norm(direction)


def of_multipliers(
    xp: Ops, data: SimplexData, gradient: Array, z: Array, are_costs: Mask, lenient: Mask
) -> Array:
    """If `lenient`, it includes the noise in the costs, and the rounding of large ones."""
    form, tolerances, y = data.form, data.tolerances, data.form.s_of(z - gradient)
    terms = abs(form.A).T @ xp.abs(y)
    size = terms + xp.abs(form.x_of(gradient))
    strictly = _rounded(xp, size, tolerances.costs.small) + _arithmetic(xp) * size
    of_costs = xp.where(lenient, 2.0 * xp.data_eps * size + tolerances.cost_noise(xp), strictly)
    of_columns = xp.where(are_costs, of_costs, 2.0 * xp.eps * terms)
    return xp.concat([of_columns, 0.0 * y]) + _arithmetic(xp) * xp.max_norm(y)
