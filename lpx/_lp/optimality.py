"""The proof behind OPTIMAL: a bound on the objective's error, by weak duality.

An ordinary answer is charged for the rounding of these sums. A refined one is measured in doubled
precision, and is excused the rounding of the data. Every comparison is one that NaN fails.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from lpx._core import doubled
from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Ops
from lpx._core.tree import tree_map
from lpx._lp.model import LP, Bounds
from lpx._lp.tolerances import VISIBLE, Tolerances, data_rounding, rounding, same_order


class Point(NamedTuple):
    """An x within its bounds, and how well it meets the rows."""

    x: Doubled
    activity: Doubled
    terms: Array
    residual: Array


def measure_point(
    xp: Ops,
    lp: LP,
    tolerances: Tolerances,
    x: Array,
    low: Array = None,
    provisional: Mask = False,
) -> Point:
    units, data = tolerances.units, tolerances.bounds
    if low is None:
        point = Doubled(lp.columns.clip(xp, x))
    else:
        inside = lp.columns.widened(tolerances.forgiven().x).clip(xp, x)
        point = Doubled(inside, xp.where(inside == x, low, 0.0))
    activity, terms = doubled.product(xp, lp.A, point), abs(lp.A) @ xp.abs(point.high)
    beyond = xp.maximum(-activity.minus(lp.rows.lower), activity.minus(lp.rows.upper))
    limits = lp.rows.clip(xp, activity.high)
    if low is not None:
        allowance = tolerances.allowance(xp, lp.A, point.high, limits, provisional).rows
        share = xp.largest(xp.maximum(beyond, 0.0) / allowance)
        return Point(point, activity, terms, data_rounding(xp) * share)
    largest = xp.max_norm(point.high * units.x)
    size = tolerances.size(xp, terms * units.rows, largest, data, tolerances.callers.rows)
    size = tolerances.of_rows(xp, lp.A, size) + xp.abs(limits) * units.rows
    if provisional is True:
        allowance = tolerances._replace(atol=0.0).allowance(xp, lp.A, point.high, limits, True).rows
        size = allowance * units.rows * (1.0 / data_rounding(xp))
    error = xp.maximum(beyond + xp.eps * terms, 0.0) * units.rows
    return Point(point, activity, terms, xp.largest(error / size))


def dual_gauge(xp: Ops, lp: LP, tolerances: Tolerances, y: Array) -> Callable[[Array], Array]:
    """Turns errors in c − Aᵀy into relative ones."""
    units = tolerances.units
    per_cost = units.costs
    terms = (abs(lp.A).T @ xp.abs(y)) * per_cost
    largest = xp.max_norm(y / units.rows) * units.objective
    size = tolerances.size(xp, terms, largest, tolerances.costs, tolerances.callers.costs)
    size = size + xp.abs(lp.c) * per_cost
    return lambda error: error * per_cost / size


class Optimality(NamedTuple):
    y: Array
    reduced_cost: Array
    objective: Array
    primal_residual: Array
    dual_residual: Array
    # Relative to the objective's size: what `tol` applies to, and the whole bound on its error.
    gap: Array
    bound: Array
    size: Array
    # Of a refined answer: the reduced costs that no bound pays for, beside the costs alone.
    cost_change: Array = 0.0

    def error(self, xp: Ops, tolerances: Tolerances) -> Array:
        """At most `tol` if the answer meets the tolerances."""
        residual = xp.maximum(self.primal_residual, self.dual_residual)
        return xp.maximum(residual / tolerances.level * tolerances.tol, self.gap)


def _distance(xp: Ops, bounds: Bounds, value: Doubled, multiplier: Array, atol: Array) -> Array:
    """From the bound that each multiplier belongs to."""
    offset = value.minus(bounds.priced(xp, multiplier))
    if value.low is None:
        return xp.abs(offset)
    inside = xp.where(multiplier > 0.0, offset, -offset)
    return xp.maximum(xp.maximum(inside, -inside - atol), 0.0)


def _row_gap(
    xp: Ops, lp: LP, tolerances: Tolerances, point: Point, y: Doubled
) -> tuple[Doubled, Array, Array]:
    """The duals that are kept, their part of the gap, and the further part that is rounding.

    One whose bound is absent or far is dropped, and its loss shows in the reduced costs.
    """
    units = tolerances.units
    distance = _distance(xp, lp.rows, point.activity, y.high, tolerances.forgiven().rows)
    beyond = (distance - 2.0 * xp.abs(point.activity.high)) * units.rows
    kept = (beyond <= same_order(xp) * tolerances.bounds.small) & (xp.max_norm(lp.c) > 0.0)
    y = tree_map(lambda part: xp.where(kept, part, 0.0), y)
    distance = xp.where(kept, distance, 0.0)
    rounded = xp.minimum(distance, data_rounding(xp) * point.terms)
    weights = xp.abs(y.high)
    return y, xp.dot(weights, distance - rounded), xp.dot(weights, rounded + xp.eps * point.terms)


def measure_optimality(
    xp: Ops, lp: LP, tolerances: Tolerances, point: Point, y: Array, low: Array = None
) -> Optimality:
    """Neumaier and Shcherbina (2004): each reduced cost is charged its distance from its bound."""
    units, columns = tolerances.units, lp.columns
    dual, gap, doubt = _row_gap(xp, lp, tolerances, point, Doubled(y, low))
    y = dual.high
    z, terms = 0.0 - doubled.product(xp, lp.A.T, dual).minus(lp.c), abs(lp.A).T @ xp.abs(y)
    distance = _distance(xp, columns, point.x, z, tolerances.forgiven().x)
    if low is None:
        # Where rounding may have given z its sign, either bound may be its own.
        distance = xp.where(xp.abs(z) < xp.eps * terms, columns.upper - columns.lower, distance)
        charged = xp.abs(z) + xp.eps * terms
        error = dual_gauge(xp, lp, tolerances, y)(charged)
    else:
        charged = xp.maximum(xp.abs(z) - rounding(xp) * (terms + xp.abs(lp.c)), 0.0)
        # Beside a huge penalty, even doubled precision loses the small costs.
        lost = xp.eps**1.5 * xp.max_norm(y / units.rows) * units.objective
        unexplained = xp.abs(z) - (tolerances.cost_noise(xp) + lost) / units.costs
        error = xp.where(unexplained <= 0.0, 0.0, unexplained / (terms + xp.abs(lp.c)))

    # An error that is slight beside its own terms, or that no bound pays for, is a dual residual.
    # The gap still answers for the worst, across a distance like that of x and the data.
    data = tolerances.bounds
    reach = xp.maximum(data.small, xp.minimum(data.largest, 10.0 * tolerances.callers.x))
    reach = xp.abs(point.x.high) + reach * units.per_x
    slight = xp.abs(z) <= tolerances.level * (terms + xp.abs(lp.c))
    residual = (distance == math.inf) | (slight & (error <= tolerances.level) & (distance > reach))
    dual_residual = xp.largest(xp.where(residual, error, 0.0))
    cost_change = 0.0
    if low is not None:
        costs = xp.abs(lp.c) + tolerances.costs.small / units.costs
        cost_change = xp.largest(xp.where(distance == math.inf, unexplained / costs, 0.0))
    charged = charged * xp.where(residual, reach, distance)
    gap = gap + xp.total(xp.where(residual | slight, 0.0, charged))
    worst = xp.largest(xp.where(residual | slight, charged, 0.0))

    value = doubled.dot(xp, lp.c, point.x)
    objective = value.minus(-lp.offset)
    size = xp.minimum(xp.abs(value.minus(0.0)), xp.abs(objective))
    size = size + tolerances.objective_floor / units.objective
    # What rounding of the data may do to the objective, by way of the rows and of the costs.
    doubt = doubt + xp.eps * xp.dot(xp.abs(lp.c), xp.abs(point.x.high)) + worst
    bound = (gap + doubt + (xp.data_eps - xp.eps) * xp.abs(objective)) / size
    # Terms that cancel may add their rounding to the error, but never so that it would be noticed.
    gap = (
        gap + (doubt if low is None else worst) * xp.minimum(tolerances.tol / VISIBLE, 1.0)
    ) / size
    return Optimality(y, z, objective, point.residual, dual_residual, gap, bound, size, cost_change)


def error_of(xp: Ops, lp: LP, tolerances: Tolerances, x: Array, y: Array) -> Array:
    point = measure_point(xp, lp, tolerances, x)
    return measure_optimality(xp, lp, tolerances, point, y).error(xp, tolerances)
