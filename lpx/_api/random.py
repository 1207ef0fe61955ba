"""Seeded families of random problems."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from lpx._backends.registry import choose_backend
from lpx._core.primitives import Array
from lpx._data.problem import Problem

Fields = dict[str, Any]


def _times(A: Array, x: Array) -> Array:
    return np.einsum("...ij,...j->...i", A, x)


def _standard(rng: np.random.Generator, A: Array, x: Array, y: Array) -> Fields:
    b = _times(A, rng.uniform(0.1, 1, x.shape))
    return {"c": _times(A.mT, y) + rng.uniform(0.1, 1, x.shape), "row_lower": b, "row_upper": b}


def _boxed(rng: np.random.Generator, A: Array, x: Array, y: Array) -> Fields:
    b = _times(A, rng.uniform(-0.5, 0.5, x.shape))
    return {"c": x, "row_lower": b, "row_upper": b, "lower": -1.0, "upper": 1.0}


def _inequality(rng: np.random.Generator, A: Array, x: Array, y: Array) -> Fields:
    c = -_times(A.mT, rng.uniform(0.1, 1, y.shape))
    return {"c": c, "row_upper": _times(A, x) + rng.uniform(0.1, 1, y.shape), "lower": -np.inf}


def _bounds_around(
    rng: np.random.Generator, value: Array, weights: list[float]
) -> tuple[Array, ...]:
    """Lower, upper, two-sided, fixed and free entries, with multipliers of a fitting sign."""
    kind = rng.choice(5, value.shape, p=weights)
    below, above, price = rng.uniform(0.1, 1, (3, *value.shape))
    lower = np.choose(kind, [value - below, -np.inf, value - below, value, -np.inf])
    upper = np.choose(kind, [np.inf, value + above, value + above, value, np.inf])
    either = rng.standard_normal(value.shape)
    return lower, upper, np.choose(kind, [price, -price, either, either, 0.0])


def _mixed(rng: np.random.Generator, A: Array, x: Array, y: Array) -> Fields:
    m, n = A.shape[-2:]
    # Few enough equalities to leave most members an interior.
    equal = min(0.25, 0.25 * n / max(m, 1))
    sided = (0.95 - equal) / 3
    lower, upper, z = _bounds_around(rng, x, [0.35, 0.15, 0.3, 0.05, 0.15])
    row_lower, row_upper, y = _bounds_around(rng, _times(A, x), [sided, sided, sided, equal, 0.05])
    bounds = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    return {"c": _times(A.mT, y) + z, **bounds}


def _any_outcome(rng: np.random.Generator, A: Array, x: Array, y: Array) -> Fields:
    fields = _mixed(rng, A, x, y)
    new_costs, moved_rows = rng.random((2, *x.shape[:-1], 1)) < 0.5
    shift = np.where(moved_rows, np.sqrt(x.shape[-1]) * rng.standard_normal(y.shape), 0)
    fields["c"] = np.where(new_costs, rng.standard_normal(x.shape), fields["c"])
    return fields | {side: fields[side] + shift for side in ("row_lower", "row_upper")}


FAMILIES: dict[str, Callable[[np.random.Generator, Array, Array, Array], Fields]] = {
    "standard": _standard,
    "boxed": _boxed,
    "inequality": _inequality,
    "mixed": _mixed,
    "any": _any_outcome,
}


def random_problem(
    rows: int = 10,
    columns: int = 30,
    batch: int | tuple[int, ...] = (),
    *,
    family: str = "standard",
    seed: int = 0,
    shared_matrix: bool = False,
    dtype: Any = "float64",
    backend: Any = None,
) -> Problem:
    """A batch of random LPs with a dense Gaussian matrix. A seed gives the same on any backend.

    Args:
        rows: Rows of each member.
        columns: Variables of each member.
        batch: The batch's shape. Empty for a single problem.
        family: `"standard"` (Ax = b, x >= 0), `"boxed"` (Ax = b, -1 <= x <= 1),
            `"inequality"` (Ax <= b, x free) and `"mixed"` (every kind of row and bound) always
            have an optimum. `"any"` is like `"mixed"`, but may be infeasible or unbounded.
        seed: Seeds NumPy's generator.
        shared_matrix: Give all members one matrix.
        dtype: `"float64"` or `"float32"`.
        backend: The library for the arrays, as in `solve`. NumPy by default.

    Returns:
        A `Problem`.

    Example:
        >>> lpx.random_problem(3, 7, batch=100).A.shape
        (100, 3, 7)
    """
    if family not in FAMILIES:
        raise ValueError(f"unknown family {family!r}: use one of {tuple(FAMILIES)}")
    shape = tuple(batch) if isinstance(batch, tuple | list) else (batch,)
    if not all(
        isinstance(size, int | np.integer) and size >= 0 for size in (rows, columns, *shape)
    ):
        raise ValueError("rows, columns and batch must be whole numbers, none of them negative")
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f'dtype must be "float64" or "float32", not {dtype!r}')
    library, rng = choose_backend(backend), np.random.default_rng(seed)
    A = rng.standard_normal((rows, columns) if shared_matrix else (*shape, rows, columns))
    x, y = rng.standard_normal((*shape, columns)), rng.standard_normal((*shape, rows))
    fields: Fields = FAMILIES[family](rng, A, x, y) | {"A": A}
    arrays = {id(v): v for v in fields.values() if isinstance(v, np.ndarray)}
    adopted = {key: library.adopt(array.astype(dtype, copy=False)) for key, array in arrays.items()}
    converted: Fields = {name: adopted.get(id(value), value) for name, value in fields.items()}
    return Problem(**converted)
