"""What the pivoting methods take for zero, until their answer is put exactly on its bounds."""

from typing import NamedTuple

from lpx._core.primitives import Array, Ops
from lpx._lp.standards import Standards


class Tolerances(NamedTuple):
    of_bounds: Array
    of_costs: Array

    @classmethod
    def of(cls, standards: Standards) -> "Tolerances":
        level = standards.level
        return cls(0.05 * level * standards.bounds.small, 0.01 * level * standards.costs.small)

    def primal(self, xp: Ops, v: Array) -> Array:
        return xp.maximum(self.of_bounds, 8.0 * xp.eps * xp.max_norm(v))

    def dual(self, xp: Ops, cost_weight: Array, gradient: Array, multipliers: Array) -> Array:
        rounding = xp.eps**0.8 * (xp.max_norm(gradient) + xp.max_norm(multipliers))
        return xp.maximum(cost_weight * self.of_costs, rounding)
