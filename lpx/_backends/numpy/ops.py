"""NumPy's primitives.

NumPy's inner loops run along the contiguous axis, so for many small members that axis is
the batch (Fortran order). Larger members go through BLAS one at a time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpx._backends.portable.eager import EagerOps
from lpx._backends.portable.ops import working_floats
from lpx._core.primitives import DIAGONAL_SHIFT, Array, Factor, Mask
from lpx._core.program import Batch

_LARGEST_SMALL_MATRIX = 600
_FEWEST_FOR_BATCH_LAST = 24
_BLOCK = 64
_FLOATS_PER_CHUNK = 2_000_000
_FEWEST_PER_CHUNK = 128
_MOST_FLOATS = 24_000_000


class NumpyOps(EagerOps):
    def __init__(self, dtype: Any) -> None:
        super().__init__(np, dtype, "cpu")

    def where(self, condition: Mask, chosen: Array | float, otherwise: Array | float) -> Array:
        if isinstance(chosen, float) and isinstance(otherwise, float):
            return super().where(condition, chosen, otherwise)
        if isinstance(condition, bool):
            return chosen if condition else otherwise
        return np.where(condition, chosen, otherwise)

    def spread(self, value: Array | float, size: int) -> Array:
        already = isinstance(value, np.ndarray) and value.shape[-1] == size
        return value if already else super().spread(value, size)

    def total(self, vector: Array) -> Array:
        return np.add.reduce(vector, axis=-1, keepdims=True)

    def largest(self, vector: Array) -> Array:
        return np.maximum.reduce(vector, axis=-1, keepdims=True)

    def smallest(self, vector: Array) -> Array:
        return np.minimum.reduce(vector, axis=-1, keepdims=True)

    def running_total(self, vector: Array) -> Array:
        return np.add.accumulate(vector, axis=-1)

    def concat(self, vectors: Sequence[Array]) -> Array:
        return np.concatenate([vector.T for vector in self._aligned(vectors)]).T

    def member_values(self, batch: Batch, name: str, members: Array) -> Array:
        # Indexing, since flattening the batch axes of a view would copy all of it.
        array, own = batch.arrays[name], batch.own_shape(name)
        if batch.is_shared(name):
            return np.ascontiguousarray(array).reshape(1, *own)
        array = np.broadcast_to(array, batch.shape + own)[np.unravel_index(members, batch.shape)]
        small = array[0].size <= _LARGEST_SMALL_MATRIX and len(array) >= _FEWEST_FOR_BATCH_LAST
        return np.asfortranarray(array) if array.ndim == 2 or small else np.ascontiguousarray(array)

    def members(self, array: Array, indices: Array) -> Array:
        if len(array) == 1:
            return array
        return np.take(array.T, indices, axis=-1).T if _batch_last(array) else array[indices]

    def take(self, vector: Array, indices: Array) -> Array:
        positions = self.positions(indices, vector.shape[-1])
        return vector[np.arange(len(vector))[:, None], positions]

    def rows(self, matrix: Array, positions: Array) -> Array:
        return matrix[np.arange(len(matrix))[:, None], positions]

    def subtract_outer(self, matrix: Array, column: Array, row: Array) -> Array:
        if len(matrix) == len(column) == len(row) == 1:
            # A large problem's tableau is mostly zeros, so few rows change.
            changed, result = np.flatnonzero(column[0]), matrix.copy()
            result[0, changed] -= column[0, changed, None] * row
            return result
        return super().subtract_outer(matrix, column, row)

    def product(self, matrix: Array, vector: Array) -> Array:
        if len(matrix) == 1:
            return (matrix[0] @ vector.T).T
        if _batch_last(matrix):
            return np.einsum("bij,bj->bi", matrix, vector, order="F")
        return np.asfortranarray((matrix @ np.ascontiguousarray(vector)[..., None])[..., 0])

    def gram(self, matrix: Array, weights: Array) -> Array:
        if not _batch_last(matrix):
            return super().gram(matrix, np.ascontiguousarray(weights))
        weighted, size = matrix * weights[:, None, :], matrix.shape[1]
        gram = np.zeros((len(weighted), size, size), self.dtype, order="F")
        for k in range(size):
            np.einsum("bij,bj->bi", weighted[:, k:], matrix[:, k], out=gram[:, k:, k])
        return gram

    def factor(self, gram: Array, diagonal: Array) -> Factor:
        """Reads the lower triangle only."""
        count, size = max(len(gram), len(diagonal)), gram.shape[-1]
        many = count >= _FEWEST_FOR_BATCH_LAST
        work = np.array(np.broadcast_to(gram, (count, size, size)), order="F" if many else "C")
        on_diagonal = np.einsum("bii->bi", work)
        on_diagonal += diagonal
        on_diagonal *= 1 + DIAGONAL_SHIFT * self.eps
        if many:
            return self._factor_across_members(work)
        try:
            lower, kept = np.linalg.cholesky(work), np.True_
        except np.linalg.LinAlgError:
            inverses = self._eliminate(work)
            kept = inverses > 0
            lower = np.tril(work, -1) + np.eye(size, dtype=self.dtype)
            lower = np.nan_to_num(lower / np.sqrt(np.where(kept, inverses, 1))[:, None, :])
        return _block_substitution(lower, np.broadcast_to(kept, (count, size)))

    def _eliminate(self, work: Array) -> Array:
        """Overwrite the strict lower triangle with L of LDLᵀ, and return the inverse of D."""
        pivots = np.array(np.einsum("bii->bi", work), order="F")
        inverses = np.empty_like(pivots)
        for k in range(work.shape[-1]):
            column = work[:, k:, k]
            if k:
                column -= np.einsum("bij,bj->bi", work[:, k:, :k], work[:, k, :k] * pivots[:, :k])
            inverses[:, k] = self.inverse_pivot(column[:, 0], pivots[:, k])
            pivots[:, k] = column[:, 0]
            column *= inverses[:, k, None]
        return inverses

    def _factor_across_members(self, work: Array) -> Factor:
        inverses, size = self._eliminate(work), work.shape[-1]

        def solve(rhs: Array) -> Array:
            v = np.array(np.broadcast_to(rhs, inverses.shape), order="F")
            for k in range(1, size):
                v[:, k] -= np.einsum("bj,bj->b", work[:, k, :k], v[:, :k])
            v *= inverses
            for k in range(size - 2, -1, -1):
                v[:, k] -= np.einsum("bj,bj->b", work[:, k + 1 :, k], v[:, k + 1 :])
            return v

        return Factor(solve, self.every(inverses > 0))


def _batch_last(array: Array) -> bool:
    return bool(len(array) > 1 and array.strides[0] == array.itemsize)


def _block_substitution(lower: Array, kept: Mask) -> Factor:
    """Solve with a Cholesky factor. NumPy has no triangular solve, so blocks use `solve`."""
    blocks = [slice(start, start + _BLOCK) for start in range(0, lower.shape[-1], _BLOCK)]

    def solve(rhs: Array) -> Array:
        v = np.array(np.broadcast_to(rhs, np.broadcast_shapes(rhs.shape, kept.shape)))[..., None]
        for b in blocks:
            # Reversed, the block is upper triangular, so that LU exchanges no rows.
            v[:, b] = np.linalg.solve(lower[:, b, b][:, ::-1, ::-1], v[:, b][:, ::-1])[:, ::-1]
            v[:, b.stop :] -= lower[:, b.stop :, b] @ v[:, b]
        v *= kept[..., None]
        for b in reversed(blocks):
            v[:, b] = np.linalg.solve(lower[:, b, b].mT, v[:, b])
            v[:, : b.start] -= lower[:, b, : b.start].mT @ v[:, b]
        return v[..., 0]

    return Factor(solve, kept.all(axis=-1, keepdims=True))


def chunk_size(batch: Batch) -> int:
    """Enough members to outweigh the cost of a call, and few enough to stay near the cache."""
    floats = working_floats(batch)
    return max(1, _FLOATS_PER_CHUNK // floats, min(_FEWEST_PER_CHUNK, _MOST_FLOATS // floats))
