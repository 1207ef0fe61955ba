"""SciPy's `linprog`, with batch axes."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from functools import lru_cache
from typing import Any

import numpy as np

from lpx._api.request import Request
from lpx._api.scipy_like.fields import from_solution
from lpx._api.scipy_like.options import read_options, warn
from lpx._api.scipy_like.single import linprog_single
from lpx._api.settings import Settings
from lpx._core import report
from lpx._core.coo import CooMatrix, TooLargeError, check_dense_size
from lpx._core.entry_points import entry_point
from lpx._core.libraries import library_of, namespace_of, to_numpy
from lpx._core.primitives import Array
from lpx._data.assembly import constant_like, dense, joined
from lpx._data.inputs import as_arrays, check_size
from lpx._data.linprog_result import LinprogResult
from lpx._data.patched import is_listed
from lpx._data.problem import Problem, matrix_shape
from lpx._methods.base import Options
from lpx._pipeline.dispatch import tableau_fits

_SCIPY_METHODS = {"highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex"}


@entry_point
def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str | Options = "highs",
    callback: None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    *,
    backend: Any = None,
    engine: str = "auto",
    threads: int | None = None,
) -> LinprogResult:
    """Minimise `c·x` subject to `A_ub x <= b_ub`, `A_eq x = b_eq` and `bounds`, at a vertex.

    The arguments and the result are those of `scipy.optimize.linprog`. Any argument may also
    have leading batch axes, with `bounds` as `(..., n, 2)`. SciPy's method names all mean
    lpx's `"auto"`, and lpx's other methods are accepted too. `x0` is ignored. `backend`,
    `engine` and `threads` are as in `solve`.

    Args:
        c: The costs, `(..., n)`.
        A_ub: The inequalities' matrix, with their limits in `b_ub`.
        A_eq: The equalities' matrix, with their right sides in `b_eq`.
        bounds: One pair, or one for each variable. None is no bound. By default, x >= 0.
        options: `maxiter`, `disp` and SciPy's tolerances.

    Returns:
        SciPy's fields: `x`, `fun`, `status`, `slack`, `con`, the marginals and the rest.

    Example:
        >>> lpx.linprog([1, 2], A_ub=[[-1, -1]], b_ub=[[-3], [-4]]).fun.tolist()
        [3.0, 4.0]
    """
    if callback is not None:
        raise NotImplementedError("linprog has no callback: use lpx.solve(..., history=True)")
    if integrality is not None and to_numpy(integrality).any():
        raise ValueError(
            "lpx solves continuous problems only, so integrality must be None or all zeros. "
            "Use scipy.optimize.milp for integer variables."
        )
    if isinstance(method, str):
        method = "auto" if method.lower() in _SCIPY_METHODS else method.lower()
    options = options or {}
    settings = read_options(options)
    if options or not isinstance(method, str) or (backend, engine, threads) != (None, "auto", None):
        request = Request(
            Settings(backend, engine, threads=threads, **settings), method, vertex=True
        )
    else:
        request = _default_request(method)
    shows_stages = bool(options.get("disp"))
    if not shows_stages and (result := linprog_single(request, c, A_ub, b_ub, A_eq, b_eq, bounds)):
        return result
    problem, inequalities = to_problem(c, A_ub, b_ub, A_eq, b_eq, bounds)
    if backend in (None, "numpy") and _is_one_in_single_precision(problem):
        # SciPy works in float64 whatever it is given.
        in_double = to_numpy(c).astype(float)
        problem, inequalities = to_problem(in_double, A_ub, b_ub, A_eq, b_eq, bounds)
    if not tableau_fits(shape := matrix_shape(problem)):
        warn(
            f"lpx.linprog cannot find a vertex for {shape[0]:,} rows by {shape[1]:,} columns, "
            "which is past its size limit. Among several optima, x may lie between vertices."
        )
        request = Request(Settings(backend, engine, threads=threads, **settings), method)
    with report.printing() if shows_stages else nullcontext():
        solution = request(problem)
    if shows_stages:
        print(solution)
    return from_solution(solution, problem, inequalities)


@lru_cache(maxsize=16)
def _default_request(method: str) -> Request:
    return Request(Settings(**read_options({})), method, vertex=True)


def _is_one_in_single_precision(problem: Problem) -> bool:
    c = problem.c
    return isinstance(c, np.ndarray) and c.dtype == np.float32 and not problem.batch_shape


def to_problem(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = None,
) -> tuple[Problem, int]:
    """The problem, and how many of its rows, from the first, are inequalities."""
    given = {"c": c, "A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq}
    check_size(A_ub)
    check_size(A_eq)
    arrays = as_arrays({k: v for k, v in given.items() if v is not None or k == "c"})
    widths = [A.shape[-1] for name, A in arrays.items() if name[0] == "A" and A.ndim > 1]
    c = _as_vector(arrays["c"], (*widths, *arrays["c"].shape, 1)[0])
    (A_ub, b_ub), (A_eq, b_eq) = (_constraints(arrays, kind, c) for kind in ("ub", "eq"))
    m_ub = A_ub.shape[-2]
    try:
        A, row_upper = _stacked(A_ub, A_eq), joined([b_ub, b_eq])
    except TooLargeError:
        raise
    except ValueError:
        shapes = ", ".join(f"{name} is {tuple(array.shape)}" for name, array in arrays.items())
        raise ValueError(f"the batch axes do not broadcast: {shapes}") from None
    row_lower = joined([constant_like(np.full(m_ub, -math.inf), c), b_eq]) if m_ub else row_upper
    return Problem(c, A, row_lower, row_upper, *_bounds(bounds, c)), m_ub


def _stacked(*parts: Array) -> Any:
    plain = all(is_listed(A) or (type(A) is np.ndarray and A.ndim == 2) for A in parts)
    if plain and any(map(is_listed, parts)):
        return CooMatrix.stacked(parts)
    check_dense_size(sum(A.shape[-2] for A in parts), parts[0].shape[-1])
    return joined(list(map(dense, parts)), 2, -2)


def _as_vector(array: Array, size: int) -> Array:
    """SciPy takes a number or a column for a vector."""
    if not array.ndim:
        return array[None]
    return array[:, 0] if size != 1 and tuple(array.shape) == (size, 1) else array


def _constraints(arrays: dict[str, Array], kind: str, c: Array) -> tuple[Array, Array]:
    A, b, n = arrays.get(f"A_{kind}"), arrays.get(f"b_{kind}"), c.shape[-1]
    if A is None or tuple(A.shape) in ((0,), (0, 0)):
        A = constant_like(np.zeros((0, n)), c)
    if A.ndim < 2 or A.shape[-1] != n:
        raise ValueError(
            f"A_{kind} has shape {tuple(A.shape)}, but c has {n} entries: "
            f"it must be (..., rows, {n})"
        )
    m = A.shape[-2]
    b = constant_like(np.zeros(0), c) if b is None else _as_vector(b, m)
    if b.shape[-1] != m:
        raise ValueError(
            f"b_{kind} has shape {tuple(b.shape)}, but A_{kind} has {m} rows: it must be (..., {m})"
        )
    return A, b


def _as_pairs(bounds: Any, c: Array) -> Array:
    if library_of(bounds) not in ("numpy", None):
        return bounds
    nested = isinstance(bounds, list | tuple) and all(isinstance(b, list | tuple) for b in bounds)
    entries: Any = (
        [v for pair in bounds for v in pair]
        if nested
        else bounds
        if isinstance(bounds, list | tuple)
        else []
    )
    if foreign := [v for v in entries if library_of(v) not in ("numpy", None)]:
        xp = namespace_of(foreign[0])
        values = [
            v if library_of(v) else constant_like(math.nan if v is None else v, c) for v in entries
        ]
        flat = xp.stack(xp.broadcast_arrays(*map(xp.asarray, values)), axis=-1)
        return xp.reshape(flat, (*flat.shape[:-1], -1, 2)) if nested else flat
    try:
        return np.array(bounds, float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"bounds must be a (min, max) pair, or one for each variable: {error}"
        ) from None


def _bounds(bounds: Any, c: Array) -> tuple[Any, Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
    if bounds is None or (
        isinstance(bounds, tuple)
        and len(bounds) == 2
        and bounds[1] is None
        and isinstance(bounds[0], int)
    ):
        return (bounds or (0,))[0], math.inf
    pairs, n = _as_pairs(bounds, c), c.shape[-1]
    if tuple(pairs.shape) in ((0,), (1, 0)):
        return 0, math.inf
    pairs = pairs[:, 0] if tuple(pairs.shape) == (2, 1) else pairs
    if pairs.shape[-1:] != (2,) or (pairs.ndim > 1 and pairs.shape[-2] not in (1, n)):
        raise ValueError(
            f"bounds has shape {tuple(pairs.shape)}, but must be (2,) or (..., {n}, 2)"
        )
    xp = namespace_of(pairs)
    pairs = constant_like(pairs, c) if isinstance(pairs, np.ndarray) else xp.astype(pairs, c.dtype)
    xp, lower, upper = namespace_of(pairs), pairs[..., 0], pairs[..., 1]
    # As in SciPy, NaN is one way to write None.
    return xp.where(lower == lower, lower, -math.inf), xp.where(upper == upper, upper, math.inf)
