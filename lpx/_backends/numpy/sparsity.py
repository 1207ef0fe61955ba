"""Whether a batch's kernels work on a sparsity pattern, and the batch as they then take it."""

from functools import lru_cache
from typing import Any

import numpy as np

from lpx._backends.numpy.engine_choice import products
from lpx._core.coo import MOST_DENSITY, MOST_STORED, CooMatrix
from lpx._core.effort import Effort
from lpx._core.patching import PATCH_COLUMNS, PATCH_ROWS
from lpx._core.program import Batch, Program
from lpx._fused.trace.pattern import Indices, Pattern

_LEAST_LISTED = 400
_LEAST_SECONDS_FOR_A_PATTERN = 0.005


def _patch_positions(batch: Batch) -> list[Indices]:
    return [
        np.ravel(batch.arrays.get(name, ())).astype(int) for name in (PATCH_ROWS, PATCH_COLUMNS)
    ]


def useful_pattern(program: Program, batch: Batch) -> Pattern | None:
    """The members' common sparsity pattern, if kernels should work on it."""
    shape, A = batch.matrix_shape, batch.arrays["A"]
    effort, most = program.effort(shape), MOST_DENSITY * shape[0] * shape[1]
    if 0.05e-9 * batch.count * products(effort, shape, None) < _LEAST_SECONDS_FOR_A_PATTERN:
        return None
    if isinstance(A, CooMatrix):
        A = _with_room(A, batch)
        pattern = Pattern(shape, A.rows, A.columns)
    elif np.count_nonzero(A[(0,) * (A.ndim - 2)]) > most:
        return None
    else:
        mask = A.any(axis=tuple(range(A.ndim - 2)))
        mask[(*_patch_positions(batch),)] = True
        pattern = Pattern.of(mask)
    if shape[0] * shape[1] > MOST_STORED:
        return pattern
    return _if_cheaper(pattern, effort) if 0 < pattern.count <= most else None


@lru_cache(maxsize=16)
def _if_cheaper(pattern: Pattern, effort: Effort) -> Pattern | None:
    """Cached, so that an equal pattern's tables are worked out once."""
    sparse, dense = (products(effort, pattern.shape, own) for own in (pattern, None))
    return pattern if sparse < dense else None


def listed_if_sparse(A: Any) -> CooMatrix | None:
    """For a matrix that members share, when only now can its values be read."""
    few = A.size >= _LEAST_LISTED and np.count_nonzero(A) <= MOST_DENSITY * A.size
    return CooMatrix.of(A) if A.ndim == 2 and few else None


def _with_room(A: CooMatrix, batch: Batch) -> CooMatrix:
    """For the patch, and for one entry at least."""
    if PATCH_ROWS in batch.arrays:
        return A.including(*_patch_positions(batch))
    return A if A.nnz else A.including([0], [0])


def stored_for(pattern: Pattern | None, batch: Batch) -> Batch:
    if pattern is None:
        return batch.densified()
    if isinstance(A := batch.arrays["A"], CooMatrix):
        batch = batch.including({"A": _with_room(A, batch)})
    if PATCH_ROWS not in batch.arrays:
        return batch
    (rows, columns), width = _patch_positions(batch), pattern.shape[1]
    numbers = np.searchsorted(pattern.rows * width + pattern.columns, rows * width + columns)
    return batch.including({PATCH_ROWS: numbers.astype(batch.dtype)})
