"""Sparsity patterns, and the order in which their Gram matrices are factorised."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lpx._core.coo import MOST_STORED

Indices = NDArray[np.int64]


class Pattern:
    """The positions of a matrix's entries, in row-major order."""

    def __init__(self, shape: tuple[int, int], rows: Indices, columns: Indices) -> None:
        self.shape, self.rows, self.columns, self.count = shape, rows, columns, len(rows)
        self.tables: dict[str, Any] = {}
        self._key = (shape, rows.tobytes(), columns.tobytes())
        self._eliminations: dict[bool, Elimination | None] = {}

    @classmethod
    def of(cls, mask: NDArray[Any]) -> Pattern:
        rows, columns = mask.nonzero()
        return cls(mask.shape, rows, columns)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Pattern) and self._key == other._key

    def positions(self, flipped: bool) -> tuple[Indices, Indices]:
        return (self.columns, self.rows) if flipped else (self.rows, self.columns)

    def elimination(self, flipped: bool) -> Elimination | None:
        """None if its tables would be too large."""
        if flipped not in self._eliminations:
            try:
                found = Elimination(*self.positions(flipped), self.shape[flipped])
            except _TooManyTermsError:
                found = None
            self._eliminations[flipped] = found
        return self._eliminations[flipped]


class _TooManyTermsError(Exception):
    pass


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
    """LDLᵀ of a pattern's Gram matrix in minimum-degree order. Rows keep their own numbers.

    The factor's storage holds the pivots, the triangle, and then scratch.
    """

    def __init__(self, rows: Indices, columns: Indices, height: int) -> None:
        self.height, self._rows = height, rows
        counts = np.bincount(columns)
        self.gram_count = int((counts * (counts + 1) // 2).sum())
        if max(self.gram_count, height * height // 64) > MOST_STORED:
            raise _TooManyTermsError
        by_column = np.argsort(columns, kind="stable")
        self._gram_pairs = [by_column[entries] for entries in _pairs(counts)[:2]]
        self.order, below = self._minimum_degree()
        self._counts = counts = np.array(list(map(len, below)))
        self.triangle = Triangle(
            np.concatenate(below), np.repeat(self.order, counts), counts.cumsum()
        )
        self.filled = height + int(counts.sum())
        self.update_counts = counts * (counts + 1) // 2
        self.multiplications = self.gram_count + int(self.update_counts.sum())

    def _minimum_degree(self) -> tuple[Indices, list[Indices]]:
        """Each row's links, to itself too, are the bits of a line of words."""
        height, everyone = self.height, np.arange(self.height)
        linked = np.zeros((height, -(-height // 64)), "<u8")
        bits = np.uint64(1) << (everyone % 64).astype(np.uint64)
        first, second = (self._rows[entries] for entries in self._gram_pairs)
        for one, other in ((first, second), (second, first), (everyone, everyone)):
            np.bitwise_or.at(linked, (one, other // 64), bits[other])
        degree = np.bitwise_count(linked).sum(axis=1, dtype=np.int64)
        order, below, terms = [], [], self.gram_count
        for _ in range(height):
            pivot = int(degree.argmin())
            links, word = linked[pivot], pivot // 64
            links[word] ^= bits[pivot]
            neighbours = (
                np.unpackbits(links.view(np.uint8), bitorder="little").view(bool).nonzero()[0]
            )
            merged = linked[neighbours] | links
            merged[:, word] ^= bits[pivot]
            linked[neighbours] = merged
            degree[neighbours], degree[pivot] = np.bitwise_count(merged).sum(axis=1), height + 1
            order.append(pivot)
            below.append(neighbours)
            if (terms := terms + len(neighbours) ** 2 // 2) > MOST_STORED:
                raise _TooManyTermsError
        return np.array(order), below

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

    def gram_terms(self) -> Indices:
        """(slot, entry, entry) for each product in the Gram matrix."""
        first, second = self._gram_pairs
        return np.stack([self._slots(self._rows[first], self._rows[second]), first, second], 1)

    def updates(self) -> Indices:
        """(slot, place in the pivot's column, slot) for each product in the elimination."""
        (first, second, starts), rows = _pairs(self._counts), self.triangle.rows
        return np.stack(
            [self._slots(rows[first], rows[second]), first - starts, self.height + second], 1
        )
