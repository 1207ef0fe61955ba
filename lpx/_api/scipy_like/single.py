"""`linprog`'s short path, for one problem whose arguments are all in their usual form."""

import math
from typing import Any

import numpy as np

from lpx._api.request import Request
from lpx._api.scipy_like.fields import for_one
from lpx._core.primitives import Array
from lpx._data.linprog_result import LinprogResult

_PLAIN = {np.ndarray, list, tuple}


def _floats(value: Any, ndim: int) -> Array:
    """Raises ValueError for anything that needs the long path's care."""
    if type(value) is np.ndarray or (type(value) in _PLAIN and _holds_numbers(value)):
        array = np.asarray(value)
        if array.ndim == ndim and array.dtype.kind in "fi":
            return array.astype(float, copy=False)
    raise ValueError


def _holds_numbers(values: Any) -> bool:
    """Judged by the first, since the rest must then be like it for the array to be numeric."""
    while type(values) in (list, tuple) and values:
        values = values[0]
    return isinstance(values, int | float | np.generic | np.ndarray)


def _rows(A: Any, b: Any, columns: int) -> tuple[Array, Array] | None:
    if A is None and b is None:
        return None
    A, b = _floats(A, 2), _floats(b, 1)
    if A.shape != (len(b), columns):
        raise ValueError
    return A, b


def _bounds(bounds: Any, columns: int) -> list[Any]:
    if bounds is None:
        return [0.0, math.inf]
    if type(bounds) not in _PLAIN:
        raise ValueError
    if len(bounds) == 2 and all(v is None or type(v) in (int, float) for v in bounds):
        ends = zip(bounds, (-math.inf, math.inf), strict=True)
        return [absent if v is None or v != v else float(v) for v, absent in ends]
    if type(bounds) is not np.ndarray and not all(type(pair) in _PLAIN for pair in bounds):
        raise ValueError
    if (pairs := np.array(bounds, float)).shape != (columns, 2):
        raise ValueError
    return [np.fmax(pairs[:, 0], -math.inf), np.fmin(pairs[:, 1], math.inf)]


def linprog_single(
    request: Request, c: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, bounds: Any
) -> LinprogResult | None:
    """None if the long path is needed, which also explains any error."""
    try:
        c = _floats(c, 1)
        inequalities, equalities = _rows(A_ub, b_ub, len(c)), _rows(A_eq, b_eq, len(c))
        lower, upper = _bounds(bounds, len(c))
    except (TypeError, ValueError, OverflowError, RuntimeError):
        return None
    if not (rows := inequalities or equalities):
        return None
    (A, limits), count = rows, len(rows[1]) if inequalities else 0
    row_lower = -math.inf if inequalities else limits
    if inequalities and equalities:
        A, limits = map(np.concatenate, zip(inequalities, equalities, strict=True))
        row_lower = limits.copy()
        row_lower[:count] = -math.inf
    vectors = {"c": c, "row_lower": row_lower, "row_upper": limits, "lower": lower, "upper": upper}
    if (found := request.single(A, vectors | {"offset": 0.0}, False)) is None:
        return None
    status, fun, nit = (found[name].item() for name in ("status", "objective", "iterations"))
    sides = found["basis"][: len(c)] if found["pivoted"].item() else None
    duals = found["row_dual"], found["reduced_cost"]
    return for_one(status, fun, nit, found["x"], *duals, sides, (A, limits, lower, upper), count)
