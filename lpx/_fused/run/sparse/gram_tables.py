"""Every product of a Gram matrix's factorisation, listed for a kernel in lanes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpx._fused.run.sparse.analysis import Order, ordered
from lpx._fused.trace.pattern import Indices, Pattern

# A longer list would take more time to build than lanes save.
_MOST_TERMS = 2_000_000


class Triangle(NamedTuple):
    """The entries below the diagonal of the factor, one pivot's column after another."""

    rows: Indices
    columns: Indices
    ends: Indices


def _pairs(counts: Indices) -> tuple[Indices, Indices, Indices]:
    """In consecutive groups of these sizes: each item, each up to it, and their group's start."""
    starts = np.repeat(np.cumsum(counts) - counts, counts)
    partners = np.arange(len(starts)) - starts + 1
    first = np.repeat(np.arange(len(starts)), partners)
    second = np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners - starts, partners)
    return first, second, starts[first]


class Elimination:
    """LDLᵀ of a pattern's Gram matrix in that order. Rows keep their own numbers.

    The factor's storage holds the pivots, the triangle, and then scratch.
    """

    def __init__(self, pattern: Pattern, flipped: bool, order: Order) -> None:
        self._rows, self._columns = pattern.positions(flipped)
        self.height, width = pattern.shape[flipped], pattern.shape[not flipped]
        origin, starts = 0 if flipped else width, order.start[width:].astype(np.int64)
        self.order, self._counts = order.pivots[width:] - origin, np.diff(starts)
        below = order.member[starts[0] :].astype(np.int64) - origin
        self.triangle = Triangle(below, np.repeat(self.order, self._counts), self._counts.cumsum())
        self.filled = self.height + len(below)
        self.update_counts = self._counts * (self._counts + 1) // 2
        self.multiplications = _products(np.diff(order.start))

    @cached_property
    def _sorted_slots(self) -> tuple[Indices, Indices]:
        diagonal = np.arange(self.height)
        keys = self._keys(
            np.r_[diagonal, self.triangle.rows], np.r_[diagonal, self.triangle.columns]
        )
        slots = np.argsort(keys)
        return keys[slots], slots

    def _keys(self, first: Indices, second: Indices) -> Indices:
        return np.maximum(first, second) * self.height + np.minimum(first, second)

    def _slots(self, first: Indices, second: Indices) -> Indices:
        """Where the factor keeps these entries of the symmetric matrix."""
        keys, slots = self._sorted_slots
        return slots[np.searchsorted(keys, self._keys(first, second))]

    def gram_terms(self) -> tuple[Indices, Indices, Indices]:
        """(slot, entry, entry) for each product in the Gram matrix."""
        by_column = np.argsort(self._columns, kind="stable")
        first, second = (by_column[own] for own in _pairs(np.bincount(self._columns))[:2])
        return self._slots(self._rows[first], self._rows[second]), first, second

    def updates(self) -> Indices:
        """(slot, place in the pivot's column, slot) for each product in the elimination."""
        (first, second, starts), rows = _pairs(self._counts), self.triangle.rows
        return np.stack(
            [self._slots(rows[first], rows[second]), first - starts, self.height + second], 1
        )


def elimination_of(pattern: Pattern, flipped: bool) -> Elimination | None:
    """None if its tables would be too large."""
    if (name := f"elimination:{flipped:d}") not in pattern.tables:
        (m, n), found = pattern.shape, None
        if _products(np.bincount(pattern.positions(flipped)[1])) <= _MOST_TERMS:
            order = ordered(pattern, n + np.arange(m) if flipped else np.arange(n))
            if order and _products(np.diff(order.start)) <= _MOST_TERMS:
                found = Elimination(pattern, flipped, order)
        pattern.tables[name] = found
    return pattern.tables[name]


def _products(counts: Indices) -> int:
    return int((counts * (counts + 1.0) // 2).sum())
