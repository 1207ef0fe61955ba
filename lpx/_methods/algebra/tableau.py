"""A vertex's algebra: the m basic entries of v = (x, Ax) as T times the n that are held.

Its methods mean what `Projection`'s do.
"""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Matrix, Ops
from lpx._methods.algebra.stacked import Stacked


class Pivot(NamedTuple):
    i: Array
    j: Array
    row: Array
    column: Array


def exchange(xp: Ops, T: Matrix, pivot: Pivot, wanted: Mask) -> Matrix:
    """Jordan's exchange, written as one change of rank one.

    Rounded zeros are left out of it, so that a sparse tableau stays so.
    """
    (m, n), (i, j, row, column) = T.shape, pivot
    across = (row - xp.as_float(xp.arange(n) == j)) * (1.0 / xp.take(row, j))
    down = xp.where(xp.abs(column) > xp.eps**0.9, column, 0.0) + xp.as_float(xp.arange(m) == i)
    return xp.minus_outer(T, down, across, wanted)


class Tableau(NamedTuple):
    T: Matrix
    # The entries that T's rows and columns stand for, and each entry's place: columns first.
    basic: Array
    nonbasic: Array
    place: Array
    # The number of columns.
    width: Array

    @classmethod
    def of(cls, xp: Ops, A: Matrix) -> "Tableau":
        m, n = A.shape
        return cls(
            A.dense(), xp.arange(m) + xp.number(n), xp.arange(n), xp.arange(n + m), xp.number(n)
        )

    @classmethod
    def labelled(cls, xp: Ops, T: Matrix, basic: Array, nonbasic: Array) -> "Tableau":
        m, n = T.shape
        place = xp.placed(xp.arange(n + m), xp.concat([nonbasic, basic]))
        return cls(T, basic, nonbasic, place, xp.number(n))

    @property
    def held(self) -> Mask:
        return self.place < self.width

    def factorised(self, xp: Ops, form: Stacked) -> "Tableau":
        return self

    def in_order(self, xp: Ops, nonbasic: Array, basic: Array) -> Array:
        return xp.take(xp.concat([nonbasic, basic]), self.place)

    def reduced(self, xp: Ops, gradient: Array) -> Array:
        multipliers = xp.take(gradient, self.nonbasic) + self.T.T @ xp.take(gradient, self.basic)
        return self.in_order(xp, multipliers, xp.full(self.T.shape[0], 0.0))

    def extended(self, xp: Ops, change: Array) -> Array:
        change = xp.take(change, self.nonbasic)
        return self.in_order(xp, change, self.T @ change)

    def edge(self, xp: Ops, released: Array) -> Array:
        own = xp.as_float(self.nonbasic == released)
        return self.in_order(xp, own, self.T.T.row(xp.take(self.place, released)))

    def slopes(self, xp: Ops, reduced: Array, noise: Array) -> Mask:
        return False

    def direction(self, xp: Ops, released: Array, signs: Array, reduced: Array) -> Array:
        return xp.take(signs, released) * self.edge(xp, released)

    def exchanged(self, xp: Ops, released: Array, caught: Array, wanted: Mask) -> "Tableau":
        i, j = (
            xp.take(self.place, caught) - xp.number(self.T.shape[1]),
            xp.take(self.place, released),
        )
        return self._pivoted(xp, i, j, self.T.row(i), wanted & (released != caught))

    def _pivoted(self, xp: Ops, i: Array, j: Array, row: Array, wanted: Mask) -> "Tableau":
        T = exchange(xp, self.T, Pivot(i, j, row, self.T.T.row(j)), wanted)
        return self._relabelled(xp, T, i, j, wanted)

    def rewritten(
        self, xp: Ops, released: Array, caught: Array, row: Array, edge: Array, wanted: Mask
    ) -> "Tableau":
        """`exchanged`, given truer values for the caught entry's row and the released one's edge.

        They replace the tableau's own, so errors only add up, however small the pivot is.
        """
        (m, n), wanted = self.T.shape, wanted & (released != caught)
        i, j = xp.take(self.place, caught) - xp.number(n), xp.take(self.place, released)
        at_i, at_j = xp.arange(m) == i, xp.arange(n) == j
        T = xp.minus_outer(self.T, xp.as_float(at_i), self.T.row(i), wanted)
        T = xp.minus_outer(T, T.T.row(j), xp.as_float(at_j), wanted)
        across = xp.where(at_j, -1.0, xp.take(row, self.nonbasic)) / xp.take(edge, caught)
        T = xp.minus_outer(T, xp.where(at_i, 1.0, xp.take(edge, self.basic)), across, wanted)
        return self._relabelled(xp, T, i, j, wanted)

    def _relabelled(self, xp: Ops, T: Matrix, i: Array, j: Array, wanted: Mask) -> "Tableau":
        m, n = T.shape
        at_i, at_j = wanted & (xp.arange(m) == i), wanted & (xp.arange(n) == j)
        leaving, entering = xp.take(self.basic, i), xp.take(self.nonbasic, j)
        was_i, was_j = wanted & (self.place == i + xp.number(n)), wanted & (self.place == j)
        place = xp.where(was_i, j, xp.where(was_j, i + xp.number(n), self.place))
        return Tableau(
            T,
            xp.where(at_i, entering, self.basic),
            xp.where(at_j, leaving, self.nonbasic),
            place,
            self.width,
        )


def preferred_basis(xp: Ops, tableau: Tableau, preference: Array) -> Tableau:
    """Gaussian elimination that makes the preferred entries basic, as far as rank allows."""
    m, n = tableau.T.shape

    def unsettled(state: tuple[Tableau, Array, Array]) -> Mask:
        return xp.smallest(state[1]) < xp.largest(state[2])

    def settle_row(state: tuple[Tableau, Array, Array]) -> tuple[Tableau, Array, Array]:
        tableau, of_rows, of_columns = state
        i, own = xp.argmax(-of_rows), xp.smallest(of_rows)
        row = tableau.T.row(i)
        usable = xp.abs(row) > xp.eps**0.45 * xp.maximum(xp.max_norm(row), 1.0)
        merit = xp.where(usable & (of_columns > own), xp.abs(row) * of_columns, 0.0)
        j, better = xp.argmax(merit), xp.largest(merit) > own
        of_rows = xp.where(xp.arange(m) == i, math.inf, of_rows)
        of_columns = xp.where(better & (xp.arange(n) == j), own, of_columns)
        return tableau._pivoted(xp, i, j, row, better), of_rows, of_columns

    start = tableau, xp.take(preference, tableau.basic), xp.take(preference, tableau.nonbasic)
    return xp.loop(unsettled, settle_row, start)[0]
