"""From one inequality in each row to two limits on each line, which is a column or a row of A.

A row with one variable limits that variable's column. Rows that are equal but for their sign
limit one row of A. Where a line has several limits on one side, the tightest holds.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpx._api.modelling.affine import Affine, beside, picked
from lpx._core.libraries import namespace_of
from lpx._core.primitives import Array
from lpx._data.assembly import constant_like
from lpx._lp.model import INFINITE_BOUND
from lpx._pipeline.set_up.presolve import MOST_FACTOR, layers_of, tightest

if TYPE_CHECKING:
    from lpx._api.modelling.canonical import Canonical

# Each limit that varies on one side of a line costs a vector of all the lines. More are rows.
_MOST_VARYING = 4


class Lines(NamedTuple):
    """Row r of G is `factor[r]` times line `line[r]`. Columns come first."""

    line: Any
    factor: Any
    # For each row of A, the row of G that it is.
    origin: Any


def find_lines(form: "Canonical", least_factor: float) -> Lines:
    m, n = form.constants.shape[0], form.objective.shape[0] - 1
    values = form.matrix[:, [-1]].toarray().ravel()
    is_constant = np.bincount(form.rows, _varies(form.matrix), m) == 0
    starts, varies = np.searchsorted(form.rows, np.arange(m + 1)), _varies(form.constants)
    line, factor, origin = np.empty(m, np.int64), np.ones(m), list[int]()
    known: dict[bytes, tuple[int, float]] = {}
    counts: dict[tuple[int, bool], int] = {}
    for row in range(m):
        columns, own = (part[starts[row] : starts[row + 1]] for part in (form.columns, values))
        first = float(own[0]) if len(own) else 1.0
        key, found = columns.tobytes() + (own * np.sign(first)).tobytes(), None
        if is_constant[row] and len(own) == 1 and least_factor <= abs(first) <= MOST_FACTOR:
            found = int(columns[0]), first
        elif is_constant[row] and key in known:
            found = known[key][0], first / known[key][1]
        if found and varies[row]:
            side = found[0], found[1] > 0
            counts[side] = counts.get(side, 0) + 1
            found = found if counts[side] <= _MOST_VARYING else None
        if not found:
            found = n + len(origin), 1.0
            origin.append(row)
            if is_constant[row]:
                known[key] = found[0], first
        line[row], factor[row] = found
    return Lines(line, factor, np.array(origin, np.int64))


def _varies(tensor: Any) -> Any:
    return np.diff(tensor[:, :-1].tocsr().indptr) > 0


class _Layer(NamedTuple):
    """At most one limit for each line: a row's own, over the size of that row's factor."""

    of_rows: Affine
    sizes: Any

    def __call__(self, values: Mapping[int, Array], like: Array) -> tuple[Array, list[Array]]:
        """Also a mask of the members with a finite limit too large for a bound, if any may have."""
        own = self.of_rows(values, like)
        if (self.sizes == 1).all():
            return own, []
        xp, limits = namespace_of(own), own / constant_like(self.sizes, own)
        # Whether there is a limit is decided in the row's own units.
        too_large = (xp.abs(limits) >= INFINITE_BOUND) & (xp.abs(own) < INFINITE_BOUND)
        limits = xp.where(own >= INFINITE_BOUND, np.inf, limits)
        limits = xp.where(own <= -INFINITE_BOUND, -np.inf, limits)
        return limits, [xp.any(too_large, axis=-1)] if (self.sizes < 1).any() else []


class Side:
    """The lower or the upper limits of a range of lines, as the tightest of a few layers."""

    def __init__(
        self, form: "Canonical", lines: Lines, spans: Mapping[int, Any], own: range, sign: float
    ) -> None:
        """`sign` is 1 for the upper side."""
        self._sign, count = sign, len(lines.line)
        limits = form.constants.copy()
        limits.data = -limits.data / np.repeat(np.sign(lines.factor), np.diff(limits.indptr))
        limiting = (sign * lines.factor > 0) | (np.arange(count) < form.equalities)
        limiting &= (lines.line >= own.start) & (lines.line < own.stop)
        varies, constant = _varies(limits), sign * limits[:, [-1]].toarray().ravel()
        constant = np.where(
            abs(constant) < INFINITE_BOUND,
            constant / abs(lines.factor),
            np.copysign(np.inf, constant),
        )
        # In a tie, the multiplier goes to a constraint that the caller can ask about.
        unnamed = np.ones(count, bool)
        unnamed[np.concatenate([np.zeros(0, int), *form.constraints.values()])] = False
        varying = np.flatnonzero(limiting & varies)
        fixed = np.flatnonzero(limiting & ~varies)
        fixed = fixed[np.lexsort((unnamed[fixed], constant[fixed]))]

        # Which layer each row is in, or -1.
        self.layer = np.full(count, -1)
        self._layers: list[_Layer] = []
        self.layer[varying] = layers_of(lines.line[varying])
        fixed = fixed[np.unique(lines.line[fixed], return_index=True)[1]]
        taken = np.bincount(lines.line[self.layer >= 0], minlength=own.stop)
        self.layer[fixed] = taken[lines.line[fixed]]
        for layer in range(self.layer.max(initial=-1) + 1):
            rows = np.flatnonzero(self.layer == layer)
            places = lines.line[rows] - own.start
            absent = np.full(len(own), sign * np.inf)
            sizes = np.ones(len(own))
            absent[places], sizes[places] = 0.0, abs(lines.factor[rows])
            of_rows = Affine(scattered(limits[rows], places, len(own)), spans, absent)
            self._layers.append(_Layer(of_rows, sizes))

    def __call__(
        self, values: Mapping[int, Array], like: Array
    ) -> tuple[Array, Array, list[Array]]:
        """The limits, the layer that each is from if there is a choice, and the layers' masks."""
        if not self._layers:
            return self._sign * np.inf, None, []
        limits, masks = zip(*(layer(values, like) for layer in self._layers), strict=True)
        return *tightest(limits, self._sign), [mask for own in masks for mask in own]

    def holds(self, rows: Any, places: Any, winner: Array, like: Array) -> Array:
        """Whether each of these rows gave its line's limit."""
        if winner is None:
            return beside(self.layer[rows] == 0, like)
        return picked(winner, places) == beside(self.layer[rows].astype(np.int8), winner)


def scattered(tensor: Any, places: Any, size: int) -> Any:
    """A tensor of `size` rows, with these at those places."""
    listed = tensor.tocoo()
    return type(listed)((listed.data, (places[listed.row], listed.col)), (size, tensor.shape[1]))


class Evaluated(NamedTuple):
    lower: Array
    upper: Array
    # What `Limits.duals` needs to know of them.
    winners: dict[str, Array]
    # Masks of the members in which a finite limit has been divided into one that means none.
    too_large: list[Array]


class Limits:
    """Both sides of the columns, or of the rows."""

    def __init__(
        self,
        form: "Canonical",
        lines: Lines,
        spans: Mapping[int, Any],
        own: range,
        prefix: str = "",
    ) -> None:
        self._lines, self._own, self._names = lines, own, (prefix + "lower", prefix + "upper")
        self._lower, self._upper = (Side(form, lines, spans, own, sign) for sign in (-1.0, 1.0))
        mine = np.flatnonzero((lines.line >= own.start) & (lines.line < own.stop))
        self._is_fixed = len(mine) == len(own) == len(set(lines.line[mine[mine < form.equalities]]))

    def __call__(self, values: Mapping[int, Array], like: Array) -> Evaluated:
        lower, from_below, masks = below = self._lower(values, like)
        is_same = self._is_fixed and not isinstance(lower, float)
        upper, from_above, more = below if is_same else self._upper(values, like)
        named = zip(self._names, (from_below, from_above), strict=True)
        winners = {name: winner for name, winner in named if winner is not None}
        return Evaluated(lower, upper, winners, masks + more)

    def covers(self, rows: Any) -> Any:
        return (self._lines.line[rows] >= self._own.start) & (
            self._lines.line[rows] < self._own.stop
        )

    def duals(self, rows: Any, multipliers: Array, winners: Any) -> Array:
        """Those of some rows of G, from the lines' in a minimisation. Other rows get zero."""
        xp, factor = namespace_of(multipliers), self._lines.factor[rows]
        places = np.clip(self._lines.line[rows] - self._own.start, 0, len(self._own) - 1)
        own = picked(multipliers, places)
        below = self._lower.holds(rows, places, winners.get(self._names[0]), own)
        above = self._upper.holds(rows, places, winners.get(self._names[1]), own)
        counts = ((own >= 0) & below) | ((own <= 0) & above) | (own != own)
        return 0.0 - xp.where(counts, own / constant_like(factor, own), xp.zeros_like(own))
