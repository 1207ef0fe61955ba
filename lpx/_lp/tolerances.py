"""What an answer is measured against. docs/statuses.md states it, and gives the reasons."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Matrix, Ops
from lpx._lp.model import Units

# An error of this size in the caller's units would be noticed.
VISIBLE = 1e-6
# Noise in the matrix is excused for an x or a y of up to this many times the small data.
_NOISY_RANGE = 64.0
_FEW_TERMS, _SHORT_SUM = 4.0, 16.0


def rounding(xp: Ops) -> float:
    """ρ: a proof is exact for data within this relative distance of the caller's."""
    return 16.0 * xp.eps


def data_rounding(xp: Ops) -> float:
    """ρ for what is forgiven. It is float32's where such data is solved in float64."""
    return 16.0 * xp.data_eps


def noise_share(xp: Ops) -> float:
    """What thousands of roundings leave in the place of a zero: 2e-12 in float64."""
    return float(xp.eps**0.75)


def data_noise_share(xp: Ops) -> float:
    return float(xp.data_eps**0.75)


def visible_share(xp: Ops) -> float:
    """A relative error of this size would be noticed."""
    return VISIBLE if xp.data_eps < VISIBLE**2 else 1e-3


def noise_level(xp: Ops, beside: Array, unit: Array | float = 1.0) -> Array:
    """Up to this size, a datum is taken for a rounded zero.

    It must be tiny both beside the other data and in the caller's `unit`, since a one among
    timestamps is no noise, and nor is a picogram among others.
    """
    of_small_data = data_noise_share(xp) * xp.minimum(beside, unit)
    return xp.maximum(of_small_data, xp.minimum(data_rounding(xp) * beside, 1e-7 * unit))


def runaway(xp: Ops) -> float:
    """A scaled x or y beyond this has run off along a ray."""
    return float(xp.eps ** (-3 / 8))


def same_order(xp: Ops) -> float:
    """A value within this many times the data's small ones is of their own order."""
    return float(xp.eps ** (-1 / 6))


class Magnitudes(NamedTuple):
    """The sizes of the finite limits, or of the costs, in scaled units."""

    # Typical of the smaller ones, leaving out zeros and noise.
    small: Array
    largest: Array
    # The largest that is noise, as far as that is negligible beside `small`.
    noise: Array
    # The size that the problem forces on x, or on y.
    natural: Array


class Tolerances(NamedTuple):
    """All in scaled units. `units` leads to them from those of the problem that is measured."""

    tol: Array
    # The relative error allowed in a row or a reduced cost. A proof needs `strict`.
    level: Array
    bounds: Magnitudes
    costs: Magnitudes
    # The objective's error may be `tol` times this, however small the objective is.
    objective_floor: Array
    # One of the caller's own units, and how many of them a violation may be.
    callers: Units
    atol: Array
    # The most that the noise in one row of the matrix adds up to.
    matrix_noise: Array
    units: Units = Units()

    def strict(self, xp: Ops, refined: bool = False) -> "Tolerances":
        rho = data_rounding(xp) if refined else rounding(xp)
        return self._replace(level=xp.minimum(self.tol, rho))

    def allowance(self, xp: Ops, A: Matrix, x: Array, limits: Array, capped: Mask = False) -> Units:
        """How far x may pass each bound, and Ax these limits, in the measured problem's units.

        A row gets ρ of its terms, of its limit and of a floor, and then noise and `atol`. The floor
        is for the rounding that data inherits when it is a difference, or an earlier answer. A
        certificate's is `capped`, or a needlessly far x could hide a conflict that the caller sees.
        """
        units, data, unit, unseen = (
            self.units,
            self.bounds,
            self.callers.rows,
            VISIBLE / data_rounding(xp),
        )
        floor = xp.maximum(xp.maximum(data.natural, xp.max_norm(x * units.x)), unit)
        # Data that is all tiny, or tiny beside a timestamp, must still count.
        floor = xp.minimum(floor, visible_share(xp) / data_rounding(xp) * data.small)
        size = (abs(A) @ xp.abs(x)) * units.rows + 2.0 * self.of_rows(xp, A, floor)
        if capped is not False:
            cap = xp.maximum(_FEW_TERMS * data.natural, unseen * unit)
            size = xp.minimum(size, xp.where(capped, cap, math.inf))
        rows = data_rounding(xp) * (size + xp.abs(limits) * units.rows) + self.row_noise(xp, A)
        atol = self.forgiven()
        return Units(atol.x, rows / units.rows + atol.rows)

    def of_rows(self, xp: Ops, A: Matrix, size: Array) -> Array:
        """An empty row has no scale but the caller's, and inherits nothing from the others."""
        empty = abs(A) @ xp.full(A.shape[1], 1.0) == 0.0
        return xp.where(empty, xp.minimum(size, self.callers.rows), size)

    def size(self, xp: Ops, terms: Array, largest: Array, data: Magnitudes, unit: Array) -> Array:
        """What an unrefined answer's error in a sum is relative to: never more than `allowance`'s.

        Beside its own terms there is a floor, from the data and from the `largest` entry of the
        vector, which may have passed its own rounding on. `unit` is one of the caller's.
        """
        near = same_order(xp) * data.small
        share = xp.minimum(rounding(xp) / self.level, 1.0)
        floor = data.small + share * xp.minimum(largest, near)
        own = xp.maximum(xp.minimum(terms, near), share * terms)
        # What was taken for noise may be real, and then the floor is not to be trusted.
        floor = xp.minimum(floor, xp.where(data.noise > 0.0, same_order(xp), math.inf) * unit)
        floor = xp.where((self.matrix_noise > 0.0) & (share == 1.0), xp.eps * floor, floor)
        # Terms that cancel may hide a real error, the more so if it is large to the caller.
        ceiling = xp.maximum(near, 100.0 * data.natural)
        # A long sum is large by the number of its terms alone.
        ceiling = xp.maximum(ceiling, terms * (ceiling / (_SHORT_SUM * (largest + data.small))))
        ceiling = xp.clip(VISIBLE / rounding(xp) * unit, _FEW_TERMS * data.natural, ceiling)
        return xp.minimum(own + floor, ceiling)

    def row_noise(self, xp: Ops, A: Matrix) -> Array:
        """How far each row may move if all the noise in the data is set to zero."""
        units, data = self.units, self.bounds
        weights = xp.when(
            data.noise > 0.0,
            lambda _: abs(A) @ (xp.full(A.shape[1], 1.0) / units.x) * units.rows,
            xp.full(A.shape[0], 0.0),
        )
        noise = data.noise * (1.0 + weights) + self.matrix_noise * _NOISY_RANGE * data.small
        return xp.minimum(noise, 2.0 * data_noise_share(xp) * self.callers.rows)

    def cost_noise(self, xp: Ops) -> Array:
        """The same for a reduced cost."""
        noise = self.costs.noise + self.matrix_noise * _NOISY_RANGE * self.costs.small
        return xp.minimum(noise, data_noise_share(xp) * self.callers.costs)

    def forgiven(self) -> Units:
        """`atol` for x and for Ax, in the measured problem's units."""
        callers, units = self.callers, self.units
        return Units(self.atol * callers.x / units.x, self.atol * callers.rows / units.rows)
