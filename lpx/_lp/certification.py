"""The proofs behind OPTIMAL, INFEASIBLE and UNBOUNDED. docs/statuses.md explains the tests.

Every comparison is written so that NaN fails it.
"""

from collections.abc import Callable
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import LP, Bounds, Magnitudes, Standards


def roundoff(xp: Ops) -> float:
    """The relative error of a careful computation: 9e-14 in float64, 2e-6 in float32."""
    return float(xp.eps ** (5 / 6))


def _reach(xp: Ops) -> float:
    """How far above the data's small values a sum's terms may excuse an error in it."""
    return float(xp.eps ** (-1 / 6))


def _size(xp: Ops, terms: Array, largest: Array, data: Magnitudes, tol: Array) -> Array:
    """What an error in a sum is judged against, all in scaled units.

    Large terms that cancel must not hide an error of the data's own size. So past a point
    they excuse rounding only, and past a further point nothing. The largest entry may have
    passed its rounding on to this sum, but excuses far less, as it may be unrelated.
    """
    own = xp.minimum(terms + data.small, _reach(xp) * data.small)
    ceiling = xp.maximum(10.0 * data.largest, 1e-4 / roundoff(xp) * data.small)
    inherited = xp.minimum(largest, 1e-6 / roundoff(xp) * data.small)
    share = xp.minimum(roundoff(xp) / tol, 1.0)
    return xp.maximum(own, share * xp.maximum(xp.minimum(terms, ceiling), inherited))


class Point(NamedTuple):
    """An x within its bounds, and how well it meets the rows."""

    x: Array
    activity: Array
    terms: Array
    residual: Array


def measure_point(xp: Ops, lp: LP, standards: Standards, x: Array) -> Point:
    units = standards.units
    x = lp.columns.clip(xp, x)
    activity, terms = lp.A @ x, abs(lp.A) @ xp.abs(x)
    # Ax is itself uncertain, so an x too large to evaluate is not feasible.
    doubt = xp.eps * terms
    violation = xp.maximum(lp.rows.lower - activity, activity - lp.rows.upper) + doubt
    size = _size(xp, terms * units.rows, xp.max_norm(x * units.x), standards.bounds, standards.tol)
    size = size + xp.abs(lp.rows.clip(xp, activity)) * units.rows
    return Point(x, activity, terms, xp.largest(xp.maximum(violation, 0.0) * units.rows / size))


def dual_gauge(xp: Ops, lp: LP, standards: Standards, y: Array) -> Callable[[Array], Array]:
    """Turns errors in c − Aᵀy into relative ones."""
    units = standards.units
    per_cost = units.objective / units.x
    terms = (abs(lp.A).T @ xp.abs(y)) * per_cost
    largest = xp.max_norm(y / units.rows) * units.objective
    size = _size(xp, terms, largest, standards.costs, standards.tol) + xp.abs(lp.c) * per_cost
    return lambda error: (xp.abs(error) * per_cost + xp.eps * terms) / size


class Optimality(NamedTuple):
    y: Array
    reduced_cost: Array
    objective: Array
    primal_residual: Array
    dual_residual: Array
    gap: Array

    def worst(self, xp: Ops) -> Array:
        return xp.maximum(xp.maximum(self.primal_residual, self.dual_residual), self.gap)


def measure_optimality(xp: Ops, lp: LP, standards: Standards, point: Point, y: Array) -> Optimality:
    units, x = standards.units, point.x

    def distance_if_near(
        bounds: Bounds, value: Array, multiplier: Array, unit: Array
    ) -> tuple[Array, Mask]:
        distance = xp.abs(value - bounds.priced(xp, multiplier))
        return distance, (distance - 2.0 * xp.abs(value)) * unit <= _reach(
            xp
        ) * standards.bounds.small

    # A row dual whose bound is absent or far is dropped, and its loss shows in z.
    row_distance, near = distance_if_near(lp.rows, point.activity, y, units.rows)
    y = xp.where(near & (xp.max_norm(lp.c) > 0.0), y, 0.0)
    gap = xp.dot(xp.abs(y), xp.where(near, row_distance, 0.0))

    # A reduced cost adds to the gap if its bound is near. It is a dual residual otherwise, and
    # also if it is mere rounding, which the width of a box would magnify.
    z = lp.c - lp.A.T @ y
    distance, near = distance_if_near(lp.columns, x, z, units.x)
    error = dual_gauge(xp, lp, standards, y)(z)
    near = near & ((error > xp.minimum(roundoff(xp), standards.tol)) | (distance <= xp.abs(x)))
    dual_residual = xp.largest(xp.where(near, 0.0, error))
    gap = gap + xp.dot(xp.abs(z), xp.where(near, distance, xp.abs(x)))

    objective = xp.dot(lp.c, x)
    rounding = xp.minimum(4.0 * xp.eps / standards.tol, 1.0) * xp.dot(xp.abs(lp.c), xp.abs(x))
    gap_size = xp.abs(objective) + standards.objective_floor / units.objective + rounding
    return Optimality(y, z, objective, point.residual, dual_residual, gap / gap_size)


def _vanishing(xp: Ops, standards: Standards) -> Array:
    """A sum in a certificate counts as zero at this share of its own terms. It has no floor."""
    return xp.clip(standards.tol, roundoff(xp), 10.0 * roundoff(xp))


def check_farkas(xp: Ops, lp: LP, standards: Standards, y: Array) -> tuple[Array, Mask]:
    """Whether the least y·Ax that the rows allow exceeds the greatest that the columns allow."""
    units, data = standards.units, standards.bounds
    y = lp.rows.clip_multiplier(xp, y)
    y = y / xp.max_norm(y)
    z, terms = -(lp.A.T @ y), abs(lp.A).T @ xp.abs(y)
    from_rows = xp.where(y == 0.0, 0.0, y * lp.rows.priced(xp, y))
    from_columns = xp.where(z == 0.0, 0.0, z * lp.columns.priced(xp, z))
    # A z that may be a rounded zero is charged for a large x instead of an infinite one.
    charge = -xp.abs(z) / units.x * (data.small * (1e-3 / _vanishing(xp, standards)))
    vanishes = xp.abs(z) <= _vanishing(xp, standards) * terms
    from_columns = xp.where(vanishes, xp.clip(from_columns, charge, 0.0), from_columns)
    excess = xp.total(from_rows) + xp.total(from_columns)
    magnitude = xp.total(xp.abs(from_rows)) + xp.total(xp.abs(from_columns))
    # The rounding error of z, times its bound.
    bound = xp.where(vanishes, 0.0, xp.abs(lp.columns.priced(xp, z)))
    margin = _margin(xp, magnitude, data.small * xp.max_norm(y / units.rows), standards.tol)
    return y, excess > margin + 4.0 * xp.eps * xp.dot(terms, bound)


def _margin(xp: Ops, magnitude: Array, floor: Array, tol: Array) -> Array:
    return tol * xp.minimum(magnitude + floor, _reach(xp) * floor) + 10.0 * roundoff(xp) * magnitude


def check_ray(xp: Ops, lp: LP, standards: Standards, ray: Array) -> tuple[Array, Mask]:
    """Whether the ray lowers the objective and can be followed for ever from a feasible point."""
    units, data = standards.units, standards.costs
    ray = lp.columns.clip_direction(xp, ray)
    ray = ray / xp.max_norm(ray)
    change, terms = lp.A @ ray, abs(lp.A) @ xp.abs(ray)
    violation = xp.abs(change - lp.rows.clip_direction(xp, change))
    stays = xp.every(violation <= _vanishing(xp, standards) * terms)
    cost_unit = data.small / units.objective
    charge = xp.total(violation * units.rows) * cost_unit * (1e-3 / _vanishing(xp, standards))
    magnitude = xp.dot(xp.abs(lp.c), xp.abs(ray))
    margin = _margin(xp, magnitude, cost_unit * xp.max_norm(ray * units.x), standards.tol)
    return ray, stays & (-xp.dot(lp.c, ray) > margin + charge)


def without_noise(xp: Ops, certificate: Array) -> Array:
    """A sum in a certificate is judged by its own terms, so a rounded zero must be a true one."""
    return xp.where(xp.abs(certificate) > xp.eps**0.6 * xp.max_norm(certificate), certificate, 0.0)
