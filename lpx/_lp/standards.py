"""What an answer is measured against. docs/statuses.md states it, and gives the reasons."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Matrix, Ops
from lpx._lp.model import Units


def rounding(xp: Ops) -> float:
    """ρ: a proof is exact for data within this relative distance of the caller's."""
    return 16.0 * xp.eps


def noise_share(xp: Ops) -> float:
    """What thousands of roundings leave in the place of a zero: 2e-12 in float64."""
    return float(xp.eps**0.75)


def noise_level(xp: Ops, beside: Array, unit: Array | float = 1.0) -> Array:
    """Up to this size, a datum is taken for a rounded zero.

    It must be tiny both beside the other data and in the caller's `unit`, since a one among
    timestamps is no noise, and nor is a picogram among others.
    """
    of_small_data = noise_share(xp) * xp.minimum(beside, unit)
    return xp.maximum(of_small_data, xp.minimum(rounding(xp) * beside, 1e-7 * unit))


def nearby(xp: Ops) -> float:
    """A value within this many times the data's small ones is of their own order."""
    return float(xp.eps ** (-1 / 6))


class Magnitudes(NamedTuple):
    """The sizes of the finite limits, or of the costs, in scaled units."""

    # Typical of the smaller ones, leaving out zeros and noise.
    small: Array
    largest: Array
    # The largest that is noise, as far as that is negligible beside `small`.
    noise: Array
    # Terms that cancel excuse their rounding up to this size, so that it cannot hide the data.
    ceiling: Array


class Standards(NamedTuple):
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
    matrix_noise: Array | float = 0.0
    units: Units = Units()

    def strict(self, xp: Ops) -> "Standards":
        return self._replace(level=xp.minimum(self.tol, rounding(xp)))

    def size(self, xp: Ops, terms: Array, largest: Array, data: Magnitudes, unit: Array) -> Array:
        """What an error in a sum is relative to.

        Large terms excuse rounding only. So does the `largest` entry of the vector, which may
        have passed its own rounding on. Data that was taken for noise may be real, so then the
        floor stays small in the caller's `unit` too.
        """
        near, most = nearby(xp) * data.small, xp.where(data.noise > 0.0, nearby(xp), math.inf) * unit
        rounded = xp.minimum(terms, data.ceiling) + xp.minimum(xp.minimum(largest, near), most)
        share = xp.minimum(rounding(xp) / self.level, 1.0)
        return xp.minimum(data.small, most) + xp.maximum(xp.minimum(terms, near), share * rounded)

    def row_noise(self, xp: Ops, A: Matrix, x: Array) -> Array:
        """How far each row would move if all the noise in the data were zero."""
        units, data = self.units, self.bounds
        weights = abs(A) @ (xp.full(A.shape[1], 1.0) / units.x) * units.rows
        x_size = xp.minimum(xp.max_norm(x * units.x), nearby(xp) * data.small)
        return data.noise * (1.0 + weights) + self.matrix_noise * x_size

    def cost_noise(self, xp: Ops, y: Array) -> Array:
        """The same for a reduced cost."""
        y_size = xp.max_norm(y / self.units.rows) * self.units.objective
        noise = self.matrix_noise * xp.minimum(y_size, nearby(xp) * self.costs.small)
        most = noise_share(xp) * self.callers.costs
        return xp.minimum(self.costs.noise + noise, most)

    def forgiven(self) -> Units:
        """`atol` for x and for Ax, in the measured problem's units."""
        callers, units = self.callers, self.units
        return Units(self.atol * callers.x / units.x, self.atol * callers.rows / units.rows)
