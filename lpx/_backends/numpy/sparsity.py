"""Whether a batch's kernels work on a sparsity pattern, and the batch as they then take it."""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import filterfalse
from typing import Any

import numpy as np

from lpx._backends.numpy.engine_choice import products
from lpx._core.coo import MOST_DENSITY, MOST_STORED, CooMatrix, entry_numbers
from lpx._core.effort import FactorSize
from lpx._core.patching import PATCH_COLUMNS, PATCH_ROWS
from lpx._core.program import Batch, Program
from lpx._fused.language import has_source
from lpx._fused.run.sparse.analysis import analysis_of
from lpx._fused.trace.pattern import Indices, Pattern

_LEAST_LISTED = 400
_LEAST_SECONDS_FOR_A_PATTERN = 0.005


def _patch_positions(batch: Batch) -> list[Indices]:
    return [
        np.ravel(batch.arrays.get(name, ())).astype(int) for name in (PATCH_ROWS, PATCH_COLUMNS)
    ]


def common_pattern(batch: Batch) -> Pattern:
    if isinstance(A := batch.arrays["A"], CooMatrix):
        A = _with_room(A, batch)
        return Pattern(batch.matrix_shape, A.rows, A.columns)
    mask = A.any(axis=tuple(range(A.ndim - 2)))
    mask[(*_patch_positions(batch),)] = True
    mask[0, 0] |= not mask.any()
    return Pattern.of(mask)


def factor_size(batch: Batch) -> FactorSize:
    if not isinstance(batch.arrays["A"], CooMatrix | np.ndarray):
        return FactorSize()
    return analysis_of(_with_tables(common_pattern(batch))).size


def patterns_for(
    programs: tuple[Program, ...], batch: Batch
) -> Callable[[Program], Pattern | None]:
    """A sparse LU needs the pattern. The other programs do as suits the first of them."""

    def has_lu(program: Program) -> bool:
        return bool(program.effort(batch.matrix_shape).sparse_pivots)

    @cache
    def pattern(for_lu: bool) -> Pattern | None:
        if for_lu:
            return _with_tables(common_pattern(batch))
        return useful_pattern(next(filterfalse(has_lu, programs)), batch)

    return lambda program: pattern(has_lu(program))


def useful_pattern(program: Program, batch: Batch) -> Pattern | None:
    """The members' common sparsity pattern, if kernels should work on it."""
    shape, A = batch.matrix_shape, batch.arrays["A"]
    effort, most = program.effort(shape), MOST_DENSITY * shape[0] * shape[1]
    if effort.factorisations and not has_source():
        return None
    if 0.05e-9 * batch.count * products(effort, shape, None) < _LEAST_SECONDS_FOR_A_PATTERN:
        return None
    if not isinstance(A, CooMatrix) and np.count_nonzero(A[(0,) * (A.ndim - 2)]) > most:
        return None
    pattern = _with_tables(common_pattern(batch))
    if shape[0] * shape[1] > MOST_STORED:
        return pattern
    is_sparse = pattern.count <= most
    cheaper = is_sparse and products(effort, shape, pattern) < products(effort, shape, None)
    return pattern if cheaper else None


def pattern_in_lanes(program: Program, batch: Batch) -> Pattern | None:
    """The same for a kernel that has no other layout to turn to."""
    pattern, (m, n) = _with_tables(common_pattern(batch)), batch.matrix_shape
    effort = program.effort((m, n))
    is_cheaper = products(effort, (m, n), pattern, in_lanes=True) < products(effort, (m, n), None)
    return pattern if is_cheaper else None


@lru_cache(maxsize=8)
def _with_tables(pattern: Pattern) -> Pattern:
    """An equal pattern's tables are worked out once."""
    return pattern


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
    numbers = entry_numbers(pattern, *_patch_positions(batch))
    return batch.including({PATCH_ROWS: numbers.astype(batch.dtype)})
