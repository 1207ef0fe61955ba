"""How a matrix's entries lie in a flat vector."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

from lpx._fused.trace.pattern import Pattern

_WIDEST_PANEL = 40


@dataclass(frozen=True)
class Storage:
    """Row-major entries: all of them, or those of a sparsity pattern."""

    stored_shape: tuple[int, int]
    pattern: Pattern | None = None
    flipped: bool = False
    reading: Literal["plain", "abs", "nonzero"] = "plain"
    # The side of the square tiles in which a dense factorisation works.
    widest_tile: int = 5

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.stored_shape
        return (columns, rows) if self.flipped else (rows, columns)

    @property
    def strides(self) -> tuple[int, int]:
        return (1, self.stored_shape[1]) if self.flipped else (self.stored_shape[1], 1)

    @property
    def count(self) -> int:
        return self.pattern.count if self.pattern else self.stored_shape[0] * self.stored_shape[1]

    def transposed(self) -> Storage:
        return replace(self, flipped=not self.flipped)

    @property
    def tile(self) -> int:
        """Of the two widest tiles, the one that pads the rows less."""
        rows, widest = self.shape[0], self.widest_tile
        return rows if rows <= widest else min(widest, widest - 1, key=lambda side: -rows % side)

    @property
    def padded_rows(self) -> int:
        return self.shape[0] + -self.shape[0] % self.tile

    @property
    def panel_width(self) -> int:
        """Columns of a Gram product taken at a time, so that a tile's rows stay in cache."""
        columns = self.shape[1]
        return -(-columns // -(-columns // _WIDEST_PANEL))

    @property
    def factor_size(self) -> int:
        """Inverse pivots, then the unit triangle, then the room that factorising needs."""
        if self.pattern:
            return self.pattern.elimination(self.flipped).size
        side = self.padded_rows
        return side * (2 + side) + self.tile * max(side, self.panel_width)
