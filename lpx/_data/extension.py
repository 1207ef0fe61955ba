"""A problem with more rows or more columns."""

from itertools import count, islice
from typing import Any

import numpy as np

from lpx._core.coo import CooMatrix
from lpx._core.libraries import library_of, namespace_of
from lpx._core.primitives import Array
from lpx._data.assembly import constant_like, dense, joined
from lpx._data.inputs import as_arrays, as_numeric
from lpx._data.patched import Patched, is_listed
from lpx._data.patched_vector import PatchedVector, in_full
from lpx._data.problem import OWN_AXES, Problem, is_number, matrix_shape, rebuilt, stored_matrix


def frozen_copy(problem: Problem) -> Problem:
    """Later changes to the caller's arrays do not reach it."""
    copies: dict[int, Any] = {}

    def own(value: Any) -> Any:
        if isinstance(value, Patched):
            return Patched(own(value.base), value.rows, value.columns, own(value.values))
        if isinstance(value, PatchedVector):
            return PatchedVector(*map(own, (value.base, value.index, value.values)))
        if id(value) not in copies:
            copies[id(value)] = _copy(value)
        return copies[id(value)]

    return rebuilt(problem, **{name: own(vars(problem)[name]) for name in OWN_AXES})


def _copy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        compact = value[tuple(slice(None if stride else 1) for stride in value.strides)]
        return np.broadcast_to(np.array(compact if value.size else value), value.shape)
    if library_of(value) == "torch":
        return value.clone()
    return value.copy() if library_of(value) == "cupy" else value


def with_rows(problem: Problem, A: Any, row_lower: Any, row_upper: Any) -> Problem:
    (m, n), A = matrix_shape(problem), as_numeric("A", A)
    A = A[None, :] if A.ndim == 1 else A
    if A.ndim < 2 or A.shape[-1] != n:
        raise ValueError(f"A has shape {tuple(A.shape)}, but new rows must be (k, {n})")
    vectors = {"row_lower": row_lower, "row_upper": row_upper}
    names = _more_names(problem.row_names, "row", A.shape[-2])
    return rebuilt(problem, **_extended(problem, A, vectors, m, -2), row_names=names)


def with_columns(problem: Problem, c: Any, A: Any, lower: Any, upper: Any) -> Problem:
    (m, n), A = matrix_shape(problem), as_numeric("A", A)
    A = A[:, None] if A.ndim == 1 else A
    if A.ndim < 2 or A.shape[-2] != m:
        raise ValueError(f"A has shape {tuple(A.shape)}, but new columns must be ({m}, k)")
    vectors = {"c": c, "lower": lower, "upper": upper}
    names = _more_names(problem.column_names, "x", A.shape[-1])
    return rebuilt(problem, **_extended(problem, A, vectors, n, -1), column_names=names)


def _more_names(names: tuple[str, ...] | None, stem: str, more: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    fresh = (name for k in count(len(names)) if (name := f"{stem}{k}") not in names)
    return *names, *islice(fresh, more)


def _like(name: str, value: Any, like: Array) -> Array:
    """In the problem's library and float type."""
    value = as_numeric(name, value)
    if isinstance(value, np.ndarray):
        return constant_like(value, like)
    value = as_arrays({"c": like, name: value})[name]
    return namespace_of(value).astype(value, like.dtype) if library_of(value) else value


def _extended(
    problem: Problem, A: Any, vectors: dict[str, Any], size: int, axis: int
) -> dict[str, Any]:
    like = problem.c.base if isinstance(problem.c, PatchedVector) else problem.c
    fields = {"A": _joined_matrices(stored_matrix(problem), A, axis, like)}
    for name, new in vectors.items():
        old, more = vars(problem)[name], A.shape[axis]
        if is_number(old) and is_number(new) and old == new:
            continue
        new = _like(name, new, like)
        if tuple(new.shape[-1:]) not in ((), (1,), (more,)):
            raise ValueError(
                f"{name} has shape {tuple(new.shape)}: it must be a number or (..., {more})"
            )
        if isinstance(old, PatchedVector) and new.ndim < 2:
            base = joined([old.base, _spread(new, more)])
            fields[name] = PatchedVector(base, old.index, old.values)
            continue
        old = _like(name, in_full(old), like)
        try:
            fields[name] = joined([_spread(old, size), _spread(new, more)])
        except ValueError:
            shapes = f"{tuple(new.shape)}, which does not broadcast with {problem.batch_shape}"
            raise ValueError(f"{name} has shape {shapes}") from None
    return fields


def _spread(vector: Array, size: int) -> Array:
    if vector.shape[-1:] == (size,):
        return vector
    return namespace_of(vector).broadcast_to(vector, (*vector.shape[:-1], size))


def _joined_matrices(old: Any, new: Any, axis: int, like: Array) -> Any:
    if isinstance(old, Patched) and new.ndim == 2:
        return Patched(
            _joined_matrices(old.base, new, axis, like), old.rows, old.columns, old.values
        )
    if not (is_listed(old) and new.ndim == 2 and (is_listed(new) or isinstance(new, np.ndarray))):
        return joined([_like("A", dense(part), like) for part in (old, new)], 2, axis)
    first, second = CooMatrix.of(old), CooMatrix.of(new).astype(old.dtype)
    return first.joined(second, axis)
