"""The dense tableau T = −B⁻¹N, as the factor of a basis. No other module reads it."""

from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Matrix, Ops

# `least_move` meets no limit by moving an entry more than this many times its scale.
_MOST_SHARES = 4.0


class Pivot(NamedTuple):
    """Basic variable i leaves and nonbasic variable j enters, with T's row i and column j."""

    i: Array
    j: Array
    row: Array
    column: Array


class _Projecting(NamedTuple):
    shares: Array
    # T's rows, made orthogonal to those whose limits are met.
    normals: Matrix
    unmet: Mask


def _drop_tolerance(xp: Ops) -> float:
    """Smaller entries are rounded zeros. Leaving them out keeps a sparse tableau sparse."""
    return float(xp.eps**0.9)


class Tableau(NamedTuple):
    T: Matrix

    def ftran(self, of_nonbasics: Array) -> Array:
        return self.T @ of_nonbasics

    def btran(self, of_basics: Array) -> Array:
        return self.T.T @ of_basics

    def row(self, i: Array) -> Array:
        return self.T.row(i)

    def column(self, j: Array) -> Array:
        return self.T.T.row(j)

    def updated(self, xp: Ops, pivot: Pivot, wanted: Mask) -> "Tableau":
        """Jordan's exchange, written as one change of rank one."""
        (m, n), (i, j, row, column) = self.T.shape, pivot
        across = (row - xp.as_float(xp.arange(n) == j)) * (1.0 / xp.take(row, j))
        down = xp.where(xp.abs(column) > _drop_tolerance(xp), column, 0.0)
        down = down + xp.as_float(xp.arange(m) == i)
        return Tableau(xp.minus_outer(self.T, down, across, wanted))

    @property
    def failed(self) -> Mask:
        return False

    def rewritten(self, xp: Ops, pivot: Pivot, wanted: Mask) -> "Tableau":
        """`updated`, for a row and a column that are more accurate than T's own.

        They replace T's, so errors only add up, however small the pivot is.
        """
        (m, n), (i, j, row, column) = self.T.shape, pivot
        at_i, at_j = xp.arange(m) == i, xp.arange(n) == j
        T = xp.minus_outer(self.T, xp.as_float(at_i), self.T.row(i), wanted)
        T = xp.minus_outer(T, T.T.row(j), xp.as_float(at_j), wanted)
        across = xp.where(at_j, -1.0, row) / xp.take(column, i)
        return Tableau(xp.minus_outer(T, xp.where(at_i, 1.0, column), across, wanted))

    def for_members(self, xp: Ops, copied: bool) -> "Tableau":
        """For many members to start from. Each copies it, or else keeps only its own updates."""
        entries = self.T.values
        worn_zero = xp.abs(entries) <= 6.0 * _drop_tolerance(xp)
        T = self.T.with_values(xp.where(worn_zero, 0.0, entries))
        return Tableau(T if copied else T.for_few_changes())

    def magnitudes(self) -> "Tableau":
        return Tableau(abs(self.T))

    def transposed(self) -> "Tableau":
        return Tableau(self.T.T)

    def least_move(self, xp: Ops, scale: Array, least: Array, most: Array) -> Array:
        """A p that is small beside `scale`, with least <= T p <= most.

        Each step meets the worst limit by the least change that keeps the earlier ones met.
        """
        T, reach = self.T, abs(self.T) @ scale
        weights = xp.where(reach > 0.0, 1.0 / reach, 0.0)

        def excess(state: _Projecting) -> Array:
            moved = T @ (scale * state.shares)
            return xp.where(state.unmet, (moved - xp.clip(moved, least, most)) * weights, 0.0)

        def project(state: _Projecting) -> _Projecting:
            amounts = excess(state)
            worst = xp.argmax(xp.abs(amounts))
            normal = state.normals.row(worst)
            direction = normal / xp.dot(normal, normal)
            change = xp.take(amounts, worst) * direction
            possible = xp.max_norm(change) < _MOST_SHARES
            return _Projecting(
                xp.where(possible, state.shares - change, state.shares),
                xp.minus_outer(state.normals, state.normals @ normal, direction, possible),
                state.unmet & (xp.arange(T.shape[0]) != worst),
            )

        start = _Projecting(0.0 * scale, T.scaled(weights, scale), reach > 0.0)
        end = xp.loop(lambda state: xp.max_norm(excess(state)) > xp.root_eps, project, start)
        return scale * end.shares
