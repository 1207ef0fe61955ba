"""Presolve: rows of one entry become bounds, and fixed columns go.

Only the smaller LP's basis is carried back. The simplex method starts from it on the caller's own
problem, which gives the answer, the duals and any certificate, and their proof.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpx._core.coo import CooMatrix
from lpx._core.libraries import namespace_of
from lpx._core.primitives import Array
from lpx._core.program import Batch
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC, INFINITE_BOUND
from lpx._pipeline.structure import REFERENCE_FIELDS

# A row of one entry becomes a bound if that entry is within this factor of one.
MOST_FACTOR = 1e6
# A round must remove this share of the rows and columns, to repay a second solve.
_LEAST_SHARE = 0.25
_MOST_LAYERS = 8


def layers_of(lines: Array) -> Array:
    """A number for each limit, such that those of one line count up from zero."""
    order = np.argsort(lines, kind="stable")
    layers = np.empty(len(lines), np.int64)
    layers[order] = np.arange(len(lines)) - np.searchsorted(lines[order], lines[order])
    return layers


def tightest(limits: Sequence[Array], sign: float) -> tuple[Array, Array | None]:
    """And which of them it is, if there is a choice. `sign` is 1 for upper limits. NaN wins."""
    (best, *others), winner = limits, None
    for number, other in enumerate(others, 1):
        xp = namespace_of(best if isinstance(other, np.ndarray) else other)
        tighter = (other < best if sign > 0 else other > best) | (other != other)
        best = xp.where(tighter, other, best)
        winner = (
            xp.astype(tighter, xp.int8) if winner is None else xp.where(tighter, number, winner)
        )
    return best, winner


class Reduction(NamedTuple):
    member: Batch
    # Masks of the rows and the columns that it keeps.
    rows: Array
    columns: Array
    # For lower and for upper bounds: the row that gives each column's, or -1.
    sources: tuple[Array, Array]
    # The sign of each row's one entry.
    signs: Array

    def lifted(self, basis: Array) -> Array:
        """A column that rests on a row's limit is basic, and that row is not."""
        n = np.count_nonzero(self.columns)
        columns, rows = np.full(len(self.columns), AT_LOWER), np.full(len(self.rows), BASIC)
        columns[self.columns], rows[self.rows] = basis[:n], basis[n:]
        for side, source in zip((AT_LOWER, AT_UPPER), self.sources, strict=True):
            held = np.flatnonzero((columns == side) & (source >= 0))
            columns[held], rows[source[held]] = BASIC, side * self.signs[source[held]]
        return np.concatenate([columns, rows])


def _with_infinities(limits: Array) -> Array:
    return np.where(abs(limits) < INFINITE_BOUND, limits, np.copysign(np.inf, limits))


def _bound(own: Array, rows: Array, columns: Array, limits: Array, sign: float) -> tuple[Any, Any]:
    """The tightest of each column's own bound and of those rows' limits, and its source."""
    rows, columns, limits = (v[sign * limits < np.inf] for v in (rows, columns, limits))
    layers = 1 + layers_of(columns)
    table = np.full((1 + layers.max(initial=0), len(own)), sign * np.inf)
    sources = np.full(table.shape, -1)
    table[0], table[layers, columns], sources[layers, columns] = own, limits, rows
    best, winner = tightest(list(table), sign)
    return best, sources[0 if winner is None else winner, np.arange(len(own))]


def reduction_of(member: Batch) -> Reduction | None:
    """Of one LP in NumPy's arrays. None if too little would go."""
    arrays = member.arrays
    if arrays.keys() != {"A", *REFERENCE_FIELDS} or member.shape:
        return None
    if not all(isinstance(array, np.ndarray | CooMatrix) for array in arrays.values()):
        return None
    A, (m, n) = CooMatrix.of(arrays["A"]), member.matrix_shape
    lower, upper = (_with_infinities(arrays[side]) for side in ("lower", "upper"))
    columns = ~((lower == upper) & np.isfinite(lower))
    is_live = columns[A.columns] & (A.values != 0.0)
    counts = np.bincount(A.rows[is_live], minlength=m)
    if np.count_nonzero(counts < 2) + n - np.count_nonzero(columns) < _LEAST_SHARE * (m + n):
        return None

    alone = np.flatnonzero(is_live & (counts[A.rows] == 1))
    alone = alone[(abs(A.values[alone]) <= MOST_FACTOR) & (abs(A.values[alone]) >= 1 / MOST_FACTOR)]
    # A few limits on each column keep the table of layers small. More stay rows.
    alone = alone[layers_of(A.columns[alone]) < _MOST_LAYERS]
    i, j, factor = A.rows[alone], A.columns[alone], A.values[alone]
    rows, signs = counts > 0, np.zeros(m)
    rows[i], signs[i] = False, np.sign(factor)
    if not (rows.any() and columns.any()) or rows.sum() + columns.sum() > (1 - _LEAST_SHARE) * (
        m + n
    ):
        return None
    with np.errstate(all="ignore"):
        used = A.dot(np.where(columns, 0.0, lower))
        low, high = (_with_infinities(arrays[side]) - used for side in ("row_lower", "row_upper"))
        ends = low[i] / factor, high[i] / factor
    lower, from_below = _bound(lower, i, j, np.where(factor > 0, *ends), -1.0)
    upper, from_above = _bound(upper, i, j, np.where(factor < 0, *ends), 1.0)

    kept = is_live & rows[A.rows]
    places = (rows.cumsum() - 1)[A.rows[kept]], (columns.cumsum() - 1)[A.columns[kept]]
    smaller = {
        "A": CooMatrix((int(rows.sum()), int(columns.sum())), *places, A.values[kept]),
        "c": np.broadcast_to(arrays["c"], n)[columns],
        "row_lower": low[rows],
        "row_upper": high[rows],
        "lower": lower[columns],
        # Whether a conflict is real is for the whole problem to show.
        "upper": np.maximum(lower, upper)[columns],
    }
    return Reduction(member.including(smaller), rows, columns, (from_below, from_above), signs)
