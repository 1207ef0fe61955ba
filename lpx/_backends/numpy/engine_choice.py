"""Estimate what each engine would cost. The figures need only be right to a factor of two."""

import importlib
import threading
from collections import OrderedDict
from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from lpx._core.program import Batch, Program
from lpx._fused.trace.pattern import Pattern

_COMPILE_SECONDS = 0.25
_LANES = 8
# Lanes hold several members at once, so past this size they leave the cache and BLAS wins.
_MOST_ENTRIES_IN_LANES = 250_000
_MOST_DENSITY = 0.35
# A product driven by index tables costs about this many dense ones.
_SPARSE_PENALTY = 4
_LEAST_SECONDS_FOR_A_PATTERN = 0.005
_REMEMBERED_CALLS = 256
_MANY_CALLS = 1000

_calls: OrderedDict[Hashable, int] = OrderedDict()
_calls_lock = threading.Lock()


def require_compiler() -> None:
    try:
        importlib.import_module("llvmlite.binding")
    except (ImportError, OSError) as error:
        raise ImportError(
            f'engine="fused" needs llvmlite, which failed to load ({error}). '
            'Run `pip install llvmlite`, or pass engine="array".'
        ) from error


def has_compiler() -> bool:
    try:
        require_compiler()
    except ImportError:
        return False
    return True


def _products(shape: tuple[int, int], pattern: Pattern | None = None) -> float:
    """Multiplications in one step: a factorisation and a few products with the matrix."""
    small, large = sorted(shape)
    if pattern:
        factorising = pattern.elimination(shape[0] > shape[1]).multiplications
        return _SPARSE_PENALTY * (factorising + 6 * pattern.count)
    return small * small * (large / 2 + small / 6) + 8 * small * large


def _fused_seconds(program: Program, batch: Batch, pattern: Pattern | None) -> float:
    step = 0.5e-9 * _products(batch.matrix_shape, pattern) + 40e-9 * sum(batch.matrix_shape)
    return program.typical_steps * -(-batch.count // _LANES) * step


def _array_seconds(program: Program, batch: Batch) -> float:
    m, n = batch.matrix_shape
    member = 0.1e-9 * _products((m, n)) + 10e-9 * m * n + 150e-9 * (m + n)
    return program.typical_steps * (0.7e-3 + batch.count * member)


def useful_pattern(program: Program, batch: Batch) -> Pattern | None:
    """The members' common sparsity pattern, if a kernel should be specialised on it."""
    if _fused_seconds(program, batch, None) < _LEAST_SECONDS_FOR_A_PATTERN:
        return None
    A = batch.arrays["A"]
    first = A[(0,) * (A.ndim - 2)]
    if np.count_nonzero(first) > _MOST_DENSITY * first.size:
        return None
    mask = A.any(axis=tuple(range(A.ndim - 2)))
    return _if_cheaper(Pattern(mask)) if 0 < mask.mean() <= _MOST_DENSITY else None


@lru_cache(maxsize=16)
def _if_cheaper(pattern: Pattern) -> Pattern | None:
    """Cached, so that an equal pattern's elimination order is worked out once."""
    return pattern if _products(pattern.shape, pattern) < _products(pattern.shape) else None


def compiling_pays(program: Program, batch: Batch, pattern: Pattern | None, repeats: bool) -> bool:
    m, n = batch.matrix_shape
    if (pattern.count if pattern else m * n) > _MOST_ENTRIES_IN_LANES:
        return False
    saved = _array_seconds(program, batch) - _fused_seconds(program, batch, pattern)
    key = program, pattern, batch.dtype, len(batch.shape), *map(batch.is_shared, batch.arrays)
    with _calls_lock:
        calls = _calls[key] = max(_calls.pop(key, 0) + 1, _MANY_CALLS * repeats)
        if len(_calls) > _REMEMBERED_CALLS:
            _calls.popitem(last=False)
        # A call that has been repeated is probably in a loop, and will be repeated much more.
        pays = saved * calls * calls > _COMPILE_SECONDS
        if pays:
            # The kernel will be there from now on, for batches of any size.
            _calls[key] = max(calls, _MANY_CALLS)
    return pays and has_compiler()
