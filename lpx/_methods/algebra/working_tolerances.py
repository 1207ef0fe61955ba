"""What the pivoting methods take for zero, until their answer is put exactly on its bounds."""

from typing import NamedTuple

from lpx._core.primitives import Array, Ops
from lpx._lp.tolerances import Tolerances


class WorkingTolerances(NamedTuple):
    primal: Array
    dual: Array
    # A violation of up to this size may be a dependent row's rounding.
    slight: Array = 0.0
    # Dual steps work with this many times the dual tolerance. Over one, they end on true costs.
    relaxation: float = 1.0

    @classmethod
    def of(cls, tolerances: Tolerances) -> "WorkingTolerances":
        level = tolerances.level
        primal = 0.05 * level * tolerances.bounds.small
        return cls(primal, 0.01 * level * tolerances.costs.small, 100.0 * primal)

    def primal_at(self, xp: Ops, v: Array) -> Array:
        return xp.maximum(self.primal, 8.0 * xp.eps * xp.max_norm(v))

    def dual_at(self, xp: Ops, cost_weight: Array, gradient: Array, multipliers: Array) -> Array:
        rounding = xp.eps**0.8 * (xp.max_norm(gradient) + xp.max_norm(multipliers))
        return xp.maximum(cost_weight * self.dual, rounding)
