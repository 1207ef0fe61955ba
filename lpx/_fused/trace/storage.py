"""How a matrix's entries lie in a flat vector."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

from lpx._core.sizes import ROWS, Length, Size

ENTRIES = Size.named("entries")
# The terms in each kind of piece of a sum. The last kind adds to what one of the others has begun.
PIECES = (0, 1, 2, 3, 4, 4)
_WIDEST_PANEL, _NARROW_TILE, _TILE_OF_ANY_SHAPE = 25, 3, 4


@dataclass(frozen=True)
class Storage:
    """All the entries, a line at a time, or those of a sparsity pattern, a row at a time."""

    stored_shape: tuple[Length, Length]
    sparse: bool = False
    flipped: bool = False
    # With "terms", a product also takes the magnitudes of its vector.
    reading: Literal["plain", "abs", "terms", "nonzero"] = "plain"
    # Where vectors lie along a member's axes: the multiple that each line is padded to.
    padding: int = 0
    # Where it is general: whether the problem has more rows than columns.
    tall_problem: bool = False
    # Where they lie across members: the side of the square tiles in which a factorisation works.
    widest_tile: int = 1
    eps: float = 2.0**-52

    @property
    def shape(self) -> tuple[Length, Length]:
        lines, length = self.stored_shape
        return (length, lines) if self.flipped else (lines, length)

    @property
    def is_general(self) -> bool:
        """Whether its shape is known only at run time."""
        return isinstance(self.shape[0], Size)

    @property
    def is_tall(self) -> bool:
        rows, columns = self.shape
        return (rows == ROWS) == self.tall_problem if self.is_general else rows > columns

    def padded(self, length: Length) -> Length:
        if not self.padding:
            return length
        if isinstance(length, int):
            return length + -length % self.padding
        (((name,), _),) = length.terms
        return Size.named(f"padded {name}")

    @property
    def pitch(self) -> Length:
        """From one line to the next."""
        return self.padded(self.stored_shape[1])

    @property
    def strides(self) -> tuple[Length, Length]:
        return (1, self.pitch) if self.flipped else (self.pitch, 1)

    @property
    def count(self) -> Length:
        return ENTRIES if self.sparse else self.stored_shape[0] * self.pitch

    def transposed(self) -> Storage:
        return replace(self, flipped=not self.flipped)

    def dense(self, by_columns: bool | None = None) -> Storage:
        """For the same matrix. By default, padded lines run along its longer side."""
        if by_columns is None:
            by_columns = self.is_tall if self.padding else self.flipped
        rows, columns = self.shape
        stored = (columns, rows) if by_columns else (rows, columns)
        return replace(self, stored_shape=stored, sparse=False, flipped=by_columns, reading="plain")

    @property
    def bands(self) -> tuple[int, int]:
        """The rows of a first, odd band of tiles, and of each other band.

        Where the shape is general, the rows left over each have an odd band of their own.
        """
        rows, widest = self.shape[0], self.widest_tile
        if self.is_general:
            return int(widest > 1), min(widest, _TILE_OF_ANY_SHAPE)
        if rows <= widest:
            return rows, widest
        if widest <= _NARROW_TILE:
            # A band of one row would leave the multipliers waiting.
            return rows % widest + widest * (rows % widest == 1), widest
        tile = widest - 1 if rows % widest and not rows % (widest - 1) else widest
        return rows % tile, tile

    @property
    def padded_rows(self) -> Length:
        return self.padded(self.shape[0])

    @property
    def panel_width(self) -> Length:
        """Columns of a Gram product taken at a time, so that a tile's rows stay in cache."""
        if self.is_general:
            return self.shape[1]
        # Narrow tiles go with vectors of half the size.
        columns, most = self.shape[1], _WIDEST_PANEL * (1 + (self.widest_tile <= _NARROW_TILE))
        return -(-columns // -(-columns // most))

    @property
    def factor_size(self) -> Length:
        """Inverse pivots, then the factor, and the room that factorising needs."""
        if self.sparse:
            return Size.named(f"filled:{self.flipped:d}") + self.shape[0] + ENTRIES
        side = self.padded_rows
        if self.padding:
            return side * (3 + 2 * side)
        panel = side + self.panel_width if self.is_general else max(side, self.panel_width)
        return side * (2 + side) + max(self.bands) * panel
