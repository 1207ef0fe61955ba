"""A sparse matrix on the host, which needs no SciPy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

# The most numbers that may be stored for one member's matrix, or for its factor.
MOST_STORED = 25_000_000
# A matrix with a greater share of non-zeros is worked on as a dense one.
MOST_DENSITY = 0.35
_COPIES_OF_THE_MATRIX = 8
USE_HIGHS = "Use a large-scale solver such as HiGHS for this problem."


class TooLargeError(ValueError):
    pass


def _gigabytes(stored: int) -> float:
    return stored * 8 * _COPIES_OF_THE_MATRIX / 1e9


def check_dense_size(rows: int, columns: int, reason: str = "it is dense") -> None:
    if rows * columns > MOST_STORED:
        raise TooLargeError(
            f"A is too large: {reason}, and {rows:,} rows by {columns:,} columns would need about "
            f"{_gigabytes(rows * columns):,.1f} GB of memory. The limit is {MOST_STORED:,} stored "
            f"entries. {USE_HIGHS}"
        )


def check_sparse_size(rows: int, columns: int, entries: int) -> None:
    """The simplex method keeps about a hundred numbers for each basic variable."""
    side = min(rows, columns)
    if (stored := entries + side * min(100, side // 64)) > MOST_STORED:
        raise TooLargeError(
            f"A is too large: {rows:,} rows by {columns:,} columns with {entries:,} non-zeros "
            f"would need about {_gigabytes(stored):,.1f} GB of memory, for {stored:,} stored "
            f"entries. The limit is {MOST_STORED:,}. {USE_HIGHS}"
        )


def entry_numbers(listed: Any, rows: Any, columns: Any) -> Any:
    """Where these positions are among the entries of a matrix or a pattern, which has them."""
    width = listed.shape[1]
    return np.searchsorted(listed.rows * width + listed.columns, rows * width + columns)


@dataclass(frozen=True, eq=False)
class CooMatrix:
    """Each position once, in row-major order."""

    shape: tuple[int, int]
    rows: Any
    columns: Any
    values: Any
    ndim = 2

    @classmethod
    def summed(cls, shape: tuple[int, int], rows: Any, columns: Any, values: Any) -> Self:
        """From entries in any order, of which some may share a position."""
        flat = np.asarray(rows, np.int64) * shape[1] + np.asarray(columns, np.int64)
        places, which = np.unique(flat, return_inverse=True)
        values = np.asarray(values)
        totals = np.bincount(which, values, len(places)).astype(values.dtype)
        return cls((int(shape[0]), int(shape[1])), *np.divmod(places, max(shape[1], 1)), totals)

    @classmethod
    def of(cls, matrix: Any) -> Self:
        """From a dense matrix, one of SciPy's, or one of these."""
        if isinstance(matrix, cls):
            return matrix
        if isinstance(matrix, np.ndarray):
            (m, n), (rows, columns) = matrix.shape, matrix.nonzero()
            return cls((m, n), rows, columns, matrix[rows, columns])
        if matrix.format == "csr" and matrix.has_canonical_format:
            (m, n), count = matrix.shape, matrix.nnz
            rows = np.repeat(np.arange(m), np.diff(matrix.indptr))
            return cls(
                (m, n), rows, matrix.indices[:count].astype(np.int64), matrix.data[:count].copy()
            )
        listed = matrix.tocoo()
        return cls.summed(matrix.shape, listed.row, listed.col, listed.data)

    @classmethod
    def stacked(cls, matrices: Sequence[Any]) -> Self:
        parts = list(map(cls.of, matrices))
        *starts, height = np.cumsum([0, *(part.shape[0] for part in parts)]).tolist()
        rows = [part.rows + start for part, start in zip(parts, starts, strict=True)]
        rest = ([getattr(part, name) for part in parts] for name in ("columns", "values"))
        return cls((height, parts[0].shape[1]), *map(np.concatenate, (rows, *rest)))

    @property
    def dtype(self) -> Any:
        return self.values.dtype

    @property
    def nnz(self) -> int:
        return len(self.values)

    @property
    def column_lengths(self) -> Any:
        return np.bincount(self.columns, minlength=self.shape[1])

    @cached_property
    def _content(self) -> tuple[Any, ...]:
        return self.shape, *(part.tobytes() for part in (self.rows, self.columns, self.values))

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CooMatrix) and self._content == other._content

    def including(self, rows: Any, columns: Any) -> Self:
        """With a zero stored at those of these positions that had nothing."""
        more = np.r_[self.rows, rows], np.r_[self.columns, columns]
        return self.summed(self.shape, *more, np.pad(self.values, (0, len(rows))))

    def joined(self, other: Self, axis: int) -> Self:
        """Above the other along axis -2, and beside it along axis -1."""
        if axis == -2:
            return self.stacked([self, other])
        (m, n), rows = self.shape, np.concatenate([self.rows, other.rows])
        columns = np.concatenate([self.columns, other.columns + n])
        order, values = np.argsort(rows, kind="stable"), np.concatenate([self.values, other.values])
        return type(self)((m, n + other.shape[1]), rows[order], columns[order], values[order])

    def to_scipy(self) -> Any:
        from scipy.sparse import csr_array

        starts = np.searchsorted(self.rows, np.arange(self.shape[0] + 1))
        return csr_array((self.values.copy(), self.columns.copy(), starts), self.shape)

    def astype(self, dtype: Any) -> Self:
        return replace(self, values=self.values.astype(dtype, copy=False))

    def dot(self, x: Any) -> Any:
        """x may have batch axes."""
        sums = np.zeros((*x.shape[:-1], self.shape[0]), x.dtype)
        if self.nnz:
            used, starts = np.unique(self.rows, return_index=True)
            sums[..., used] = np.add.reduceat(self.values * x[..., self.columns], starts, -1)
        return sums

    def toarray(self, reason: str = "this use of it needs every entry") -> Any:
        check_dense_size(*self.shape, reason)
        array = np.zeros(self.shape, self.dtype)
        array[self.rows, self.columns] = self.values
        return array

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return self.toarray().astype(dtype or self.dtype, copy=False)
