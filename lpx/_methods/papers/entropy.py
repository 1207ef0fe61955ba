"""The entropy of Fang and Tsao (1993) for general bounds, and the point that it selects.

Each finite bound adds t ln t, where t is the distance from it. A free entry is the difference
of two such distances. A fixed entry adds nothing, and nor does a row with no bound.
"""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import LP, Bounds
from lpx._lp.optimality import measure_point
from lpx._lp.tolerances import Tolerances
from lpx._methods.algebra.slack_form import SlackForm


def pinned_where_free(xp: Ops, rows: Bounds) -> Bounds:
    lower, upper = (xp.where(rows.is_free, 0.0, side) for side in (rows.lower, rows.upper))
    return rows._replace(lower=lower, upper=upper)


def without_free_rows(xp: Ops, lp: LP) -> LP:
    """Turn each into 0 = 0."""
    if (free := lp.rows.is_free) is False:
        return lp
    kept = xp.spread(xp.where(free, 0.0, 1.0), lp.A.shape[0])
    A = lp.A.scaled(kept, xp.full(lp.A.shape[1], 1.0))
    return lp._replace(A=A, rows=pinned_where_free(xp, lp.rows))


def balance_error(xp: Ops, form: SlackForm, tolerances: Tolerances, v: Array) -> Array:
    """The primal residual of A x = s."""
    s, anywhere = form.s_of(v), Bounds(-math.inf, math.inf, False, False, False)
    lp = LP(form.x_of(form.cost), form.A, anywhere, Bounds(s, s, True, True, True))
    return measure_point(xp, lp, tolerances._replace(level=tolerances.tol), form.x_of(v)).residual


def _sides(xp: Ops, form: SlackForm) -> tuple[Mask, Mask, Mask]:
    has_lower, has_upper = form.lower > -math.inf, form.upper < math.inf
    return has_lower, has_upper, has_lower & has_upper


def _magnitude(xp: Ops, exponent: Array) -> Array:
    """At zero, its derivative is that of the branch which `exponent > 0` selects."""
    return xp.where(exponent > 0.0, exponent, -exponent)


def _capped_exp(xp: Ops, power: Array) -> Array:
    return xp.exp(xp.clip(power, -math.log(xp.huge), math.log(xp.huge)))


class Response:
    """(7), where the exponent is −z / μ and distances are counted in `unit`."""

    def __init__(self, xp: Ops, form: SlackForm, unit: Array | float, exponent: Array) -> None:
        has_lower, has_upper, boxed = self._sides = _sides(xp, form)
        # One exponential serves every kind of bound, and is kept from overflowing.
        by_size = xp.where(boxed, -1.0, 1.0) * _magnitude(xp, exponent)
        by_sign = xp.where(has_lower, 1.0, -1.0) * exponent
        e = _capped_exp(xp, xp.where(boxed | ~(has_lower | has_upper), by_size, by_sign))
        self._xp, self._form, self._rising = xp, form, exponent > 0.0
        self._inverse = inverse = 1.0 / (xp.as_float(boxed) + e)
        self._share, self._width = e * inverse, xp.where(boxed, form.upper - form.lower, 0.0)
        self._distance, self._opposite = (unit / math.e) * e, (unit / math.e) * inverse

    @property
    def v(self) -> Array:
        xp, (has_lower, has_upper, boxed), (_, _, lower, upper) = self._xp, self._sides, self._form
        inside, distance, opposite = self._width * self._share, self._distance, self._opposite
        sigmoid = xp.where(self._rising, upper - inside, lower + inside)
        split = xp.where(self._rising, distance - opposite, opposite - distance)
        v = xp.where(has_lower, lower + distance, xp.where(has_upper, upper - distance, split))
        return xp.where(boxed, sigmoid, v)

    @property
    def slope(self) -> Array:
        """The derivative of v by the exponent."""
        xp, (has_lower, has_upper, boxed) = self._xp, self._sides
        unboxed = self._distance + xp.as_float(~(has_lower | has_upper)) * self._opposite
        return xp.where(boxed, self._width * self._share * self._inverse, unboxed)

    def moved_by(self, lower: Array, upper: Array) -> Array:
        """The change in v, for these changes in the bounds."""
        xp, (has_lower, has_upper, boxed) = self._xp, self._sides
        share = xp.where(self._rising, self._inverse, self._share)
        by_upper = xp.where(boxed, share, xp.as_float(has_upper))
        return xp.where(has_lower, 1.0 - by_upper, 0.0) * lower + by_upper * upper


class OneSided(NamedTuple):
    """A cheaper `Response`, where each entry is known to be fixed or to have one bound."""

    bound: Array
    sign: Array
    scale: Array

    @classmethod
    def of(cls, xp: Ops, lp: LP, form: SlackForm, unit: Array | float) -> "OneSided | None":
        for bounds in (lp.columns, lp.rows):
            known = {side for side in (bounds.has_lower, bounds.has_upper) if type(side) is bool}
            if bounds.fixed is not True and known != {True, False}:
                return None
        has_lower = form.lower > -math.inf
        scale = xp.where(form.lower == form.upper, 0.0, unit / math.e)
        return cls(
            xp.where(has_lower, form.lower, form.upper), xp.where(has_lower, 1.0, -1.0), scale
        )

    def respond(self, xp: Ops, exponent: Array) -> tuple[Array, Array]:
        distance = self.scale * _capped_exp(xp, self.sign * exponent)
        return self.bound + self.sign * distance, distance


class Entropy(NamedTuple):
    total: Array
    # The total's derivatives by each entry's bounds, with v held still.
    by_lower: Array
    by_upper: Array


def entropy_at(xp: Ops, form: SlackForm, exponent: Array) -> Entropy:
    """Of the point that `Response` gives for a unit of one. Logarithms come from the exponent."""
    has_lower, has_upper, boxed = _sides(xp, form)
    softplus = xp.where(exponent > 0.0, exponent, 0.0) + xp.log(
        1.0 + xp.exp(-_magnitude(xp, exponent))
    )
    moves = form.lower < form.upper
    shift = xp.where(boxed, xp.log(xp.where(moves, form.upper - form.lower, 1.0)) - softplus, -1.0)
    log_above = exponent + shift
    log_below = xp.where(boxed, shift, shift - exponent)
    above, below = moves & (has_lower | ~has_upper), moves & (has_upper | ~has_lower)
    log_above, log_below = xp.where(above, log_above, 0.0), xp.where(below, log_below, 0.0)
    terms = xp.exp(log_above) * log_above + xp.exp(log_below) * log_below
    by_lower = xp.where(moves & has_lower, -1.0 - log_above, 0.0)
    return Entropy(xp.total(terms), by_lower, xp.where(moves & has_upper, 1.0 + log_below, 0.0))
