"""Choose units in which the matrix, the bounds and the costs are all of order one."""

from typing import NamedTuple

from lpx._core.primitives import Array, Matrix, Ops
from lpx._lp.model import LP, Answer, Bounds, Magnitudes, Standards, Start, Units

_MOST_PASSES = 50.0
# Equilibration stops when no row's scale would change by more than this factor.
_SETTLED = 1.25


class Scaled(NamedTuple):
    """A problem as a method gets it."""

    lp: LP
    standards: Standards
    # What the caller's quantities were multiplied by.
    units: Units
    start: Start = Start()
    # The caller's μ, if there is one.
    mu: Array = None

    @property
    def in_callers_units(self) -> Standards:
        return self.standards._replace(units=self.units)

    def starting_from(self, xp: Ops, start: Start, sign: float) -> "Scaled":
        def scaled(values: Array | None, unit: Array) -> Array | None:
            return None if values is None else xp.where(xp.isfinite(values), values * unit, 0.0)

        units = self.units
        start = start._replace(
            x=scaled(start.x, units.x),
            row_dual=scaled(start.row_dual, sign * units.objective / units.rows),
            reduced_cost=scaled(start.reduced_cost, sign * units.objective / units.x),
        )
        return self._replace(start=start)

    def unscale(self, answer: Answer) -> Answer:
        units = self.units
        return answer._replace(
            x=answer.x / units.x,
            y=answer.y * units.rows * (1.0 / units.objective),
            farkas=None if answer.farkas is None else answer.farkas * units.rows,
            ray=None if answer.ray is None else answer.ray / units.x,
        )


def equilibrate(xp: Ops, A: Matrix) -> tuple[Array, Array]:
    """Row and column scales that give each line's non-zeros a mean magnitude of one.

    Unlike the max-norm equilibrium, this one (Sinkhorn's iteration) is unique, so the
    scaled matrix does not depend on the caller's units.
    """
    m, n = A.shape
    magnitudes, pattern = abs(A), A.nonzero()
    row_counts, column_counts = pattern @ xp.full(n, 1.0), pattern.T @ xp.full(m, 1.0)

    def balance(counts: Array, sums: Array) -> Array:
        return xp.where(sums > 0.0, counts / sums, 1.0)

    def sweep(state: tuple[Array, ...]) -> tuple[Array, ...]:
        rows, _, _, passes = state
        columns = balance(column_counts, magnitudes.T @ rows)
        following = balance(row_counts, magnitudes @ columns)
        change = following / rows
        return (
            following,
            columns,
            xp.maximum(xp.largest(change), 1.0 / xp.smallest(change)),
            passes + 1.0,
        )

    def unsettled(state: tuple[Array, ...]) -> Array:
        return (state[2] > _SETTLED) & (state[3] < _MOST_PASSES)

    ones = xp.full(n, 1.0)
    start = balance(row_counts, magnitudes @ ones), ones, xp.full(1, xp.huge), xp.full(1, 0.0)
    # For all members alike, so that a shared matrix stays shared.
    with xp.only(True):
        rows, columns, _, _ = xp.loop(unsettled, sweep, start)
    return rows, columns


def _magnitudes(xp: Ops, vectors: list[Array]) -> Magnitudes:
    """Of the finite non-zeros. The harmonic mean is not swayed by loose bounds or big-M costs."""
    count = inverses = largest = xp.full(1, 0.0)
    for vector in vectors:
        size = xp.abs(vector)
        counted = (size > 0.0) & xp.isfinite(size)
        count = count + xp.total(xp.as_float(counted))
        inverses = inverses + xp.total(
            xp.where(counted, 1.0 / xp.maximum(size, 1.0 / xp.huge**2), 0.0)
        )
        largest = xp.maximum(largest, xp.largest(xp.where(counted, size, 0.0)))
    some = count > 0.0
    return Magnitudes(xp.where(some, count / inverses, 1.0), xp.where(some, largest, 1.0))


def _limits(bounds: Bounds) -> list[Array]:
    limits = [bounds.lower] if bounds.fixed is True else [bounds.lower, bounds.upper]
    return [limit for limit in limits if not isinstance(limit, float)]


def _distance_from_origin(xp: Ops, bounds: Bounds) -> Array:
    return xp.max_norm(bounds.clip(xp, xp.full(1, 0.0)))


def scale(xp: Ops, lp: LP, tol: Array) -> Scaled:
    row_scale, column_scale = equilibrate(xp, lp.A)
    per_x = 1.0 / column_scale
    c, columns, rows = lp.c * column_scale, lp.columns.times(per_x), lp.rows.times(row_scale)
    bounds, costs = _magnitudes(xp, _limits(columns) + _limits(rows)), _magnitudes(xp, [c])
    forced = xp.maximum(_distance_from_origin(xp, columns), _distance_from_origin(xp, rows))
    primal, dual = 1.0 / xp.maximum(forced, bounds.small), 1.0 / costs.largest
    units = Units(per_x * primal, row_scale * primal, primal * dual)
    bounds = Magnitudes(bounds.small * primal, bounds.largest * primal)
    costs = Magnitudes(costs.small * dual, xp.full(1, 1.0))
    # One of the caller's units at most, since all the non-zero bounds may be loose ones.
    objective_floor = xp.minimum(bounds.small * costs.small, units.objective)
    scaled = LP(
        c * dual, lp.A.scaled(row_scale, column_scale), columns.times(primal), rows.times(primal)
    )
    return Scaled(scaled, Standards(tol, bounds, costs, objective_floor), units)
