"""Sparsity patterns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]


class Pattern:
    """The positions of a matrix's entries, in row-major order."""

    def __init__(self, shape: tuple[int, int], rows: Indices, columns: Indices) -> None:
        self.shape, self.rows, self.columns, self.count = shape, rows, columns, len(rows)
        # Whatever has been worked out from it, by name.
        self.tables: dict[str, Any] = {}

    @classmethod
    def of(cls, mask: NDArray[Any]) -> Pattern:
        rows, columns = mask.nonzero()
        return cls(mask.shape, rows, columns)

    def __hash__(self) -> int:
        return hash((self.shape, self.count, self.columns[:: 1 + self.count // 64].tobytes()))

    def __eq__(self, other: Any) -> bool:
        if not (isinstance(other, Pattern) and self.shape == other.shape):
            return False
        pairs = zip(self.positions(False), other.positions(False), strict=True)
        return all(own is theirs or np.array_equal(own, theirs) for own, theirs in pairs)

    @cached_property
    def narrow_positions(self) -> tuple[Any, Any]:
        return self.rows.astype(np.int32), self.columns.astype(np.int32)

    def positions(self, flipped: bool) -> tuple[Indices, Indices]:
        return (self.columns, self.rows) if flipped else (self.rows, self.columns)
