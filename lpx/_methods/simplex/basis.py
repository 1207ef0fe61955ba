"""Which variables are basic, and a factor that solves with their columns."""

import math
from typing import NamedTuple, Protocol

from lpx._core.kept_bases import SparseFactor
from lpx._core.primitives import Array, Mask, Matrix, Ops
from lpx._methods.simplex.tableau import Pivot, Tableau


class BasisFactor(Protocol):
    """Of K = [A, −I] = [B, N], so that the basic variables are −B⁻¹N times the nonbasic ones.

    A loop can carry it. Its two forms are `Tableau` and `SparseFactor`.
    """

    def ftran(self, of_nonbasics: Array) -> Array:
        """−B⁻¹N times the vector."""

    def btran(self, of_basics: Array) -> Array:
        """(−B⁻¹N)ᵀ times the vector."""

    def row(self, i: Array) -> Array:
        """`btran` of a unit vector."""

    def column(self, j: Array) -> Array:
        """`ftran` of a unit vector."""

    def updated(self, xp: Ops, pivot: Pivot, wanted: Mask) -> "BasisFactor":
        """The two variables take each other's places in B and N."""

    @property
    def failed(self) -> Mask:
        """Whether an update has been found to make B singular."""


def _least_crash_pivot(xp: Ops, row: Array) -> Array:
    """A crash may choose among many pivots, so it asks more of them than a ratio test can."""
    return xp.eps**0.45 * xp.maximum(xp.max_norm(row), 1.0)


class Basis(NamedTuple):
    factor: BasisFactor
    # The variables' places in v, in the order of the factor's rows and of its columns.
    basic: Array
    nonbasic: Array

    @classmethod
    def slack(cls, xp: Ops, A: Matrix) -> "Basis":
        m, n = A.shape
        return cls(Tableau(A.dense()), xp.arange(m) + xp.number(n), xp.arange(n))

    @classmethod
    def of(cls, factor: SparseFactor) -> "Basis":
        return cls(factor, *factor.order())

    @property
    def tableau(self) -> Tableau:
        assert isinstance(self.factor, Tableau)
        return self.factor

    @property
    def lu(self) -> SparseFactor:
        assert isinstance(self.factor, SparseFactor)
        return self.factor

    def split(self, xp: Ops, vector: Array) -> tuple[Array, Array]:
        """The nonbasic and the basic entries of a vector like v."""
        return xp.take(vector, self.nonbasic), xp.take(vector, self.basic)

    def joined(self, xp: Ops, nonbasic: Array | float, basic: Array | float) -> Array:
        """The inverse of `split`."""
        return xp.interleaved((nonbasic, basic), (self.nonbasic, self.basic))

    def reduced_costs(self, xp: Ops, cost: Array) -> Array:
        nonbasic, basic = self.split(xp, cost)
        return nonbasic + self.factor.btran(basic)

    def relabelled(self, xp: Ops, pivot: Pivot, wanted: Mask) -> "Basis":
        """After the pivot, but with the same factor."""
        i, j = (xp.where(wanted, k, math.nan) for k in pivot[:2])
        basic = xp.put(self.basic, i, xp.take(self.nonbasic, pivot.j))
        return Basis(self.factor, basic, xp.put(self.nonbasic, j, xp.take(self.basic, pivot.i)))

    def updated(self, xp: Ops, pivot: Pivot, wanted: Mask) -> "Basis":
        factor = self.factor.updated(xp, pivot, wanted)
        return self.relabelled(xp, pivot, wanted)._replace(factor=factor)

    def preferring(self, xp: Ops, preference: Array) -> "Basis":
        """Gaussian elimination that makes the preferred variables basic, as far as rank allows.

        From the slack basis, this is also how a tableau is factorised afresh.
        """

        def unsettled(state: tuple[Basis, Array, Array]) -> Mask:
            return xp.smallest(state[2]) < xp.largest(state[1])

        def settle_row(state: tuple[Basis, Array, Array]) -> tuple[Basis, Array, Array]:
            basis, of_columns, of_rows = state
            i, own = xp.argmax(-of_rows), xp.smallest(of_rows)
            row = basis.factor.row(i)
            usable = (xp.abs(row) > _least_crash_pivot(xp, row)) & (of_columns > own)
            merit = xp.where(usable, xp.abs(row) * of_columns, 0.0)
            j, better = xp.argmax(merit), xp.largest(merit) > own
            basis = basis.updated(xp, Pivot(i, j, row, basis.factor.column(j)), better)
            of_columns = xp.put(of_columns, xp.where(better, j, math.nan), own)
            return basis, of_columns, xp.put(of_rows, i, xp.full(1, math.inf))

        return xp.loop(unsettled, settle_row, (self, *self.split(xp, preference)))[0]
