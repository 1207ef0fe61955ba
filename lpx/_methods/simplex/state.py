"""What the dual and the primal loop share: their state, pivot tolerances, weights and cycles."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.basis import Basis, BasisFactor
from lpx._methods.simplex.tableau import Pivot

# Shorter runs of degenerate steps are common, and end sooner than perturbed ones would.
_STALL = 512.0


def pivot_tolerance(xp: Ops) -> float:
    return float(xp.eps**0.6)


def noise_in(xp: Ops, line: Array) -> Array:
    """Up to this size, an entry of a pivot's row or column may be a rounded zero."""
    return xp.maximum(pivot_tolerance(xp), xp.eps**0.7 * xp.max_norm(line))


def tie_breakers(xp: Ops, count: int) -> Array:
    """Factors from 1 to 2 for a perturbation, all different."""
    return 1.0 + xp.sqrt(xp.arange(count) / xp.number(count))


def devex(xp: Ops, weights: Array, place: Array, line: Array, wanted: Mask) -> Array:
    """Harris's (1973) estimates of squared norms, after a pivot at this place of the line."""
    pivot = xp.take(line, place)
    own = xp.where(wanted, xp.take(weights, place) / (pivot * pivot), 0.0)
    here = xp.arange(weights.shape[-1]) == xp.where(wanted, place, math.nan)
    return xp.where(here, xp.maximum(own, 1.0), xp.maximum(weights, line * line * own))


class CycleCheck(NamedTuple):
    """Brent's (1980) way to notice a repeated basis: compare with ever rarer checkpoints."""

    # A hash of the basis, less the checkpoint's.
    difference: Array
    age: Array
    period: Array

    @classmethod
    def fresh(cls, xp: Ops) -> "CycleCheck":
        return cls(xp.full(1, 0.0), xp.full(1, 0.0), xp.full(1, 2.0))

    @property
    def has_stalled(self) -> Mask:
        """Whether a long run of steps without progress is about to be the longest so far."""
        return (self.period >= _STALL) & (self.age + 1.0 == self.period)

    def after(
        self, xp: Ops, basis: Basis, pivot: Pivot, progress: Mask
    ) -> tuple["CycleCheck", Mask]:
        """And whether the pivot leads back. After `progress`, a basis may recur at other bounds."""
        variables = xp.take(basis.nonbasic, pivot.j), xp.take(basis.basic, pivot.i)
        entering, leaving = (k * (k * (k + 1031.0) + 1048583.0) for k in variables)
        difference = xp.where(progress, math.nan, self.difference + (entering - leaving))
        age, expired = self.age + 1.0, self.age + 1.0 >= self.period
        renewed = expired | (difference != difference)
        period = xp.where(expired, 2.0 * self.period, self.period)
        check = CycleCheck(xp.where(renewed, 0.0, difference), xp.where(renewed, 0.0, age), period)
        return check, difference == 0.0


class Violation(NamedTuple):
    """The basic variable that is to leave, and how far beyond a bound it is: zero if none is."""

    i: Array
    excess: Array


class Edge(NamedTuple):
    """The nonbasic variable that is to move, where to, and by how much: zero if none is."""

    j: Array
    end: Array
    move: Array


class SimplexState(NamedTuple):
    solution: BasicSolution
    violation: Violation
    edge: Edge
    row_weights: Array
    column_weights: Array
    # Whether z is that of shifted costs.
    shifted: Mask
    cycle: CycleCheck
    steps: Array
    # A row cannot be mended, an edge has no end, or a basis has repeated.
    stuck: Mask

    def with_factor(self, factor: BasisFactor) -> "SimplexState":
        basis = self.solution.basis._replace(factor=factor)
        return self._replace(solution=self.solution._replace(basis=basis))
