"""What refinement puts down to the data: errors of two units in the last place, noise, and `atol`.

Each function gives an allowance for every entry of v = (x, Ax). Together they stay within ρ.
"""

from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import LP
from lpx._lp.standards import Standards
from lpx._methods.algebra.stacked import Stacked


class Data(NamedTuple):
    lp: LP
    form: Stacked
    standards: Standards


def _arithmetic(xp: Ops) -> float:
    """The relative error of a refined value."""
    return float(xp.eps**1.75)


def _rounded(xp: Ops, terms: Array, small: Array) -> Array:
    """Terms far above the data's small values must not hide them, and are taken as exact."""
    return 2.0 * xp.eps * xp.minimum(terms, xp.eps**-0.5 * small) + _arithmetic(xp) * terms


def _on_rows(xp: Ops, form: Stacked, values: Array) -> Array:
    return xp.concat([xp.full(form.A.shape[1], 0.0), values])


def of_point(xp: Ops, data: Data, v: Array) -> Array:
    form, standards, x = data.form, data.standards, data.form.x_of(v)
    small = standards.bounds.small
    noise = standards.row_noise(xp, form.A)
    of_rows = _rounded(xp, abs(form.A) @ xp.abs(x), small) + noise
    return _on_rows(xp, form, of_rows) + _arithmetic(xp) * (small + xp.abs(v))


def of_direction(xp: Ops, data: Data, direction: Array) -> Array:
    form = data.form
    of_rows = 2.0 * xp.eps * (abs(form.A) @ xp.abs(form.x_of(direction)))
    return _on_rows(xp, form, of_rows) + _arithmetic(xp) * xp.max_norm(direction)


def of_multipliers(
    xp: Ops, data: Data, gradient: Array, z: Array, are_costs: Mask, noisy: Mask
) -> Array:
    form, standards, y = data.form, data.standards, data.form.s_of(z - gradient)
    terms = abs(form.A).T @ xp.abs(y)
    size = terms + xp.abs(form.x_of(gradient))
    lenient = 2.0 * xp.eps * size + standards.cost_noise(xp)
    of_costs = xp.where(noisy, lenient, _rounded(xp, size, standards.costs.small))
    of_columns = xp.where(are_costs, of_costs, 2.0 * xp.eps * terms)
    return xp.concat([of_columns, 0.0 * y]) + _arithmetic(xp) * xp.max_norm(y)


class Give(NamedTuple):
    """How far each bound has been moved outwards, to make a conflict go away."""

    below: Array
    above: Array

    def widened(
        self, xp: Ops, data: Data, v: Array, pressure: Array, violation: Array
    ) -> tuple["Give", Mask]:
        """The least widening that removes the violation, and whether so much is allowed.

        `pressure` is what each bound's widening would remove, and is positive on a lower one.
        Rows give before columns do, so that x keeps within its own bounds if it can.
        """
        form, standards, x = data.form, data.standards, data.form.x_of(v)
        size = abs(form.A) @ xp.abs(x) + standards.bounds.small
        noise = standards.row_noise(xp, form.A)
        of_rows = standards.forgiven().rows + 10.0 * xp.eps * size + noise
        used = xp.where(pressure > 0.0, self.below, self.above)
        room = xp.maximum(xp.concat([standards.forgiven().x, of_rows]) - used, 0.0)
        capacity = xp.abs(pressure) * room
        by_columns, by_rows = xp.total(form.x_of(capacity)), xp.total(form.s_of(capacity))
        wanted = (1.0 + xp.eps**0.5) * violation
        shares = (
            xp.spread(
                xp.where(wanted > by_rows, (wanted - by_rows) / by_columns, 0.0), form.A.shape[1]
            ),
            xp.spread(xp.minimum(wanted / by_rows, 1.0), form.A.shape[0]),
        )
        more = room * xp.concat(shares)
        below = xp.where(pressure > 0.0, self.below + more, self.below)
        above = xp.where(pressure < 0.0, self.above + more, self.above)
        return Give(below, above), wanted <= by_rows + by_columns
