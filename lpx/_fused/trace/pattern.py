"""Sparsity patterns, and the order in which their Gram matrices are factorised."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]


class Pattern:
    """The positions of a matrix's non-zeros, in row-major order."""

    def __init__(self, mask: NDArray[np.bool_]) -> None:
        self.shape = mask.shape
        self.rows, self.columns = np.nonzero(mask)
        self.count = len(self.rows)
        self._key = (self.shape, self.rows.tobytes(), self.columns.tobytes())
        self.tables: dict[str, Any] = {}
        self._eliminations: dict[bool, Elimination] = {}

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Pattern) and self._key == other._key

    def positions(self, flipped: bool) -> tuple[Indices, Indices]:
        return (self.columns, self.rows) if flipped else (self.rows, self.columns)

    def elimination(self, flipped: bool) -> Elimination:
        if flipped not in self._eliminations:
            self._eliminations[flipped] = Elimination(*self.positions(flipped), self.shape[flipped])
        return self._eliminations[flipped]


class Triangle(NamedTuple):
    """The entries below the diagonal of the factor, one pivot's column after another."""

    rows: Indices
    columns: Indices
    ends: Indices


class Elimination:
    """LDLᵀ of a pattern's Gram matrix in minimum-degree order. Rows keep their own numbers.

    The factor's storage holds the pivots, the triangle, and then scratch.
    """

    def __init__(self, rows: Indices, columns: Indices, height: int) -> None:
        self.height = height
        self._rows = rows
        by_column = np.argsort(columns, kind="stable")
        self._entries_by_column = np.split(
            by_column, np.flatnonzero(np.diff(columns[by_column])) + 1
        )
        self.order, self._below = self._minimum_degree()
        counts = np.array([len(below) for below in self._below])
        self.triangle = Triangle(
            np.concatenate(self._below), np.repeat(self.order, counts), np.cumsum(counts)
        )
        self.filled = height + int(counts.sum())
        self.update_counts = counts * (counts + 1) // 2
        self.gram_count = sum(len(e) * (len(e) + 1) // 2 for e in self._entries_by_column)
        self.multiplications = self.gram_count + int(self.update_counts.sum())

    def _minimum_degree(self) -> tuple[Indices, list[Indices]]:
        linked = np.zeros((self.height, self.height), bool)
        for entries in self._entries_by_column:
            linked[np.ix_(self._rows[entries], self._rows[entries])] = True
        np.fill_diagonal(linked, False)
        degree = linked.sum(axis=1)
        order, below = [], []
        for _ in range(self.height):
            pivot = int(degree.argmin())
            neighbours = np.flatnonzero(linked[pivot])
            linked[np.ix_(neighbours, neighbours)] = True
            linked[neighbours, neighbours] = linked[neighbours, pivot] = False
            degree[neighbours] = linked[neighbours].sum(axis=1)
            degree[pivot] = self.height
            order.append(pivot)
            below.append(neighbours)
        return np.array(order), below

    @cached_property
    def _slots(self) -> Indices:
        """Where the factor keeps entry (i, k) of the symmetric matrix."""
        slots = np.diag(np.arange(self.height))
        rows, columns, _ = self.triangle
        slots[rows, columns] = slots[columns, rows] = np.arange(self.height, self.filled)
        return slots

    def _pairs(self, rows: Indices, left: Indices, right: Indices) -> Indices:
        first, second = np.tril_indices(len(rows))
        return np.stack([self._slots[rows[first], rows[second]], left[first], right[second]], 1)

    def gram_terms(self) -> Indices:
        """(slot, entry, entry) for each product in the Gram matrix."""
        return np.concatenate([self._pairs(self._rows[e], e, e) for e in self._entries_by_column])

    def updates(self) -> Indices:
        """(slot, place in the pivot's column, slot) for each product in the elimination."""
        terms = []
        for below, end in zip(self._below, self.triangle.ends, strict=True):
            places = np.arange(len(below))
            terms.append(self._pairs(below, places, self.height + end - len(below) + places))
        return np.concatenate(terms)
