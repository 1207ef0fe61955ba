"""Choose units in which the matrix, the bounds and the costs are all of order one."""

from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from lpx._core.doubled import power_of_two
from lpx._core.primitives import Array, Mask, Matrix, Ops, both
from lpx._lp.magnitudes import Measurer, are_same
from lpx._lp.model import LP, Answer, Start, Units
from lpx._lp.tolerances import Magnitudes, Tolerances, data_noise_share, noise_level

_MOST_PASSES = 50.0
# Equilibration stops when no row's scale would change by more than this factor.
_SETTLED = 1.25
# A cost is a penalty if it is this large in the caller's units, and this many times the small ones.
_LEAST_PENALTY, _PENALTY_RATIO = 1e6, 1e5
# A penalty is cut to this many times the largest other cost.
_PENALTY_CAP = 1e3


class Style(Enum):
    PLAIN = auto()
    # Penalties are cut down, so that they do not flatten the other costs.
    CAPPED = auto()
    # By powers of two, so that no datum is rounded.
    EXACT = auto()
    # The same, with a closer look at noise, for which a shared matrix is scaled for each member.
    CAREFUL = auto()


class Same(NamedTuple):
    """Which of a member's data is the reference's."""

    costs: Mask = False
    bounds: Mask = False


class Scaled(NamedTuple):
    """A problem as a method gets it."""

    lp: LP
    tolerances: Tolerances
    # What the caller's quantities were multiplied by.
    units: Units
    # Of those, the factors for all the bounds and for all the costs.
    factors: tuple[Array, Array]
    start: Start = Start()
    # The caller's μ, if there is one.
    mu: Array = None
    # The costs that were cut down.
    capped: Mask = False
    # A typical member, where all share the matrix.
    reference: "Scaled | None" = None
    same: Same = Same()
    # From a known basis, before it gives way to the next method.
    most_pivots: Array = None

    @property
    def in_callers_units(self) -> Tolerances:
        return self.tolerances._replace(units=self.units)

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
        of_x, of_y = self.units.per_x, self.units.rows * (1.0 / self.units.objective)
        factors = dict.fromkeys(("x", "x_low", "ray", "ray_low"), of_x)
        factors |= dict.fromkeys(("y", "y_low", "farkas", "farkas_low"), of_y)
        given = {name: v for name in factors if (v := getattr(answer, name)) is not None}
        return answer._replace(**{name: v * factors[name] for name, v in given.items()})


def _signal(xp: Ops, lp: LP, style: Style) -> Matrix:
    """|A| without the entries that are noise both in their row and in their column."""
    A, (m, n) = lp.A, lp.A.shape
    of_rows, of_columns = abs(A) @ xp.full(n, 1.0), abs(A).T @ xp.full(m, 1.0)
    if style is Style.CAREFUL:
        # A column of nothing but noise shows its true size in its cost or its bounds.
        of_columns = xp.maximum(xp.maximum(of_columns, xp.abs(lp.c)), 10.0 / lp.columns.extent(xp))
    else:
        # Those may vary where the matrix is shared, so the caller's unit stands in for them.
        of_columns = xp.where(of_columns <= data_noise_share(xp), 1.0, of_columns)
    return A.sifted(noise_level(xp, of_rows), noise_level(xp, of_columns))


def _equilibrate(xp: Ops, magnitudes: Matrix) -> tuple[Array, Array]:
    """Row and column scales that give each line's non-zeros a mean magnitude of one.

    Unlike the max-norm equilibrium, this one (Sinkhorn's iteration) is unique, so the
    scaled matrix does not depend on the caller's units.
    """
    (m, n), pattern = magnitudes.shape, magnitudes.nonzero()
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


def _cost_ceiling(xp: Ops, stated: Array, c: Array, costs: Magnitudes) -> Array:
    ordinary = (xp.abs(stated) < _LEAST_PENALTY) | (xp.abs(c) <= _PENALTY_RATIO * costs.small)
    ceiling = _PENALTY_CAP * xp.maximum(xp.max_norm(xp.where(ordinary, c, 0.0)), costs.small)
    return xp.minimum(ceiling, costs.largest)


def _matrix_noise(xp: Ops, A: Matrix, signal: Matrix, scales: tuple[Array, Array] | None) -> Array:
    """eps if there is any. With the scales, its true size if that is more."""
    ones = xp.full(A.shape[1], 1.0)
    noise = xp.where(xp.some(A.nonzero() @ ones > signal.nonzero() @ ones), xp.eps, 0.0)
    if scales is None:
        return noise
    total = xp.largest(scales[0] * (abs(A) @ scales[1] - signal @ scales[1]))
    # Entries that scaling makes large were small only in the caller's units.
    return xp.where(
        (noise > 0.0) & (total < 10.0 * data_noise_share(xp)), xp.maximum(total, noise), 0.0
    )


class _Balanced(NamedTuple):
    A: Matrix
    row_scale: Array
    column_scale: Array
    noise: Array


def _factor(xp: Ops, style: Style, value: Array) -> Array:
    return power_of_two(xp, value) if style in (Style.EXACT, Style.CAREFUL) else value


def scale(
    xp: Ops,
    lp: LP,
    tol: Array,
    atol: Array = 0.0,
    style: Style = Style.PLAIN,
    reference: LP | None = None,
) -> Scaled:
    signal = _signal(xp, lp, style)
    rows, columns = (_factor(xp, style, scales) for scales in _equilibrate(xp, signal))
    noise = _matrix_noise(xp, lp.A, signal, (rows, columns) if style is Style.CAREFUL else None)
    matrix = _Balanced(lp.A.scaled(rows, columns), rows, columns, noise)
    scaled = partial(_with_vectors, xp, matrix, Measurer(xp, rows, columns), tol, atol, style)
    if reference is None:
        return scaled(lp)
    typical = scaled(reference)
    bounds = both(
        are_same(xp, lp.columns, reference.columns), are_same(xp, lp.rows, reference.rows)
    )
    same = Same(are_same(xp, lp.c, reference.c), bounds)
    return scaled(lp)._replace(reference=typical, same=same)


def _with_vectors(
    xp: Ops, matrix: _Balanced, measurer: Measurer, tol: Array, atol: Array, style: Style, lp: LP
) -> Scaled:
    A, row_scale, column_scale, matrix_noise = matrix
    per_x = 1.0 / column_scale
    c, columns, rows = lp.c * column_scale, lp.columns.times(per_x), lp.rows.times(row_scale)
    bounds, costs, capped = measurer.bounds(lp), measurer.costs(lp), False
    if style is Style.CAPPED:
        ceiling = _cost_ceiling(xp, lp.c, c, costs)
        c, capped = xp.clip(c, -ceiling, ceiling), xp.abs(c) > ceiling
        costs = costs._replace(largest=ceiling, natural=ceiling)
    primal, dual = (_factor(xp, style, 1.0 / v) for v in (bounds.natural, costs.largest))
    units = Units(per_x * primal, row_scale * primal, primal * dual)
    bounds = Magnitudes(*(size * primal for size in bounds))
    costs = Magnitudes(*(size * dual for size in costs))
    tolerances = Tolerances(
        tol=tol,
        # A method stops here, and its answer is then brought to rounding level.
        level=xp.minimum(tol, xp.root_eps),
        bounds=bounds,
        costs=costs,
        # One of the caller's units at most, since all the non-zero bounds may be loose ones.
        objective_floor=xp.minimum(bounds.small * costs.small, units.objective),
        callers=units,
        atol=atol,
        matrix_noise=matrix_noise,
    )
    offset = lp.offset * units.objective
    scaled = LP(c * dual, A, columns.times(primal), rows.times(primal), offset)
    return Scaled(scaled, tolerances, units, (primal, dual), capped=capped)
