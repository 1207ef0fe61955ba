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
        self._key = (shape, rows.tobytes(), columns.tobytes())

    @classmethod
    def of(cls, mask: NDArray[Any]) -> Pattern:
        rows, columns = mask.nonzero()
        return cls(mask.shape, rows, columns)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Pattern) and self._key == other._key

    @cached_property
    def narrow_positions(self) -> tuple[Any, Any]:
        return self.rows.astype(np.int32), self.columns.astype(np.int32)

    def positions(self, flipped: bool) -> tuple[Indices, Indices]:
        return (self.columns, self.rows) if flipped else (self.rows, self.columns)
