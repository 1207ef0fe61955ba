"""Section 5 of Dax (1988): the multipliers of the right signs that best express a gradient."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._methods.algebra.projection import Projection
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.papers.line_search import negligible


class Fit(NamedTuple):
    """The gradient is Σ multiplier · constraint − residual, so the residual leads downhill."""

    multipliers: Array
    residual: Array
    iterations: Array
    finished: Mask


def bounded_fit(
    xp: Ops,
    form: SlackForm,
    may_rise: Mask,
    may_fall: Mask,
    unbounded: Fit,
    noise: Array,
    wanted: Mask,
) -> Fit:
    """Solve (2.4) from the solution of (2.3), for the wanted members."""
    numbers = xp.arange(form.size)

    def allowed(y: Array) -> Mask:
        return xp.where(y > 0.0, may_rise, may_fall)

    def iterate(fit: Fit) -> Fit:
        # Step 1: least squares in the free multipliers, (5.1).
        y = fit.multipliers
        free = (y != 0.0) | (may_rise & may_fall)
        projection = Projection(xp, form, free)
        gradient = y - xp.concat([fit.residual, xp.full(form.A.shape[0], 0.0)])
        reduced = projection.multipliers(xp, gradient)
        target, best_residual = xp.where(free, reduced, 0.0), projection.descent(xp, reduced)

        # Step 3: go as far towards it as the signs allow.
        shares = xp.where((target != 0.0) & ~allowed(target), y / (y - target), math.inf)
        rho = xp.minimum(xp.smallest(shares), 1.0)
        y = xp.where(shares <= rho, 0.0, y + rho * (target - y))
        residual = (1.0 - rho) * fit.residual + rho * best_residual

        # Step 2: at a dead point, release the multiplier with the steepest gradient, (5.2).
        h = form.stack(xp, residual)
        steepness = xp.where(~free & allowed(-h), xp.abs(h), 0.0)
        j, dead = numbers == xp.argmax(steepness), rho >= 1.0
        settled = (xp.largest(steepness) <= negligible(xp, h)) | (xp.max_norm(residual) <= noise)
        line = form.in_terms_of_x(xp.as_float(j))
        v = xp.where(dead & ~settled, -xp.dot(line, residual) / xp.dot(line, line), 0.0)
        return Fit(xp.where(j, y + v, y), residual + v * line, fit.iterations + 1.0, dead & settled)

    def running(fit: Fit) -> Mask:
        return ~fit.finished & (fit.iterations < 10.0 + 3.0 * xp.number(form.size))

    def solved(fit: Fit) -> Fit:
        wrong = xp.where(allowed(fit.multipliers), 0.0, fit.multipliers)
        residual = fit.residual - form.in_terms_of_x(wrong)
        start = Fit(fit.multipliers - wrong, residual, fit.iterations, ~wanted)
        return xp.loop(running, iterate, start)

    return xp.when(wanted, solved, unbounded)
