"""A shared matrix in which a few entries vary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpx._core.coo import CooMatrix
from lpx._core.libraries import is_sparse, is_traced, to_numpy
from lpx._core.primitives import Array
from lpx._data.inputs import as_numeric


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Patched:
    """For `Problem`'s A: each member's matrix is `base` with `base[rows, columns] = values`.

    No copy of `base` is stored for a member. `numpy.asarray` gives the matrices in full.

    Args:
        base: `(m, n)`, dense or SciPy sparse.
        rows: k integers.
        columns: k integers. No position may come twice.
        values: `(..., k)`.

    Example:
        >>> A = lpx.Patched([[1, 1]], rows=[0], columns=[0], values=[[1], [3]])
        >>> lpx.solve(lpx.Problem([1, 2], A, row_lower=3)).objective.round(6).tolist()
        [3.0, 1.0]
    """

    base: Array
    rows: Array
    columns: Array
    values: Array

    def __init__(self, base: Any, rows: Any, columns: Any, values: Any) -> None:
        base, values = as_numeric("base", base), as_numeric("values", values)
        if base.ndim != 2:
            raise ValueError(f"base must be one matrix, but has shape {tuple(base.shape)}")
        rows, columns = map(_positions, ("rows", "columns"), (rows, columns), base.shape)
        if len(rows) != len(columns) or tuple(values.shape[-1:]) != rows.shape:
            raise ValueError(
                f"there are {len(rows)} rows and {len(columns)} columns, and values has shape "
                f"{tuple(values.shape)}: they must be k, k and (..., k)"
            )
        places, counts = np.unique(rows * base.shape[1] + columns, return_counts=True)
        if len(places) < len(rows):
            twice = divmod(int(places[counts.argmax()]), base.shape[1])
            raise ValueError(f"the position {twice} is patched more than once")
        vars(self).update(base=base, rows=rows, columns=columns, values=values)

    @property
    def shape(self) -> tuple[int, ...]:
        """`(..., m, n)`."""
        return (*self.values.shape[:-1], *self.base.shape)

    @property
    def ndim(self) -> int:
        """The length of `shape`."""
        return len(self.shape)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        base, values = to_numpy(self.base), to_numpy(self.values)
        dtype = dtype or np.result_type(base.dtype, values.dtype)
        matrices = np.array(np.broadcast_to(base, self.shape), dtype)
        matrices[..., self.rows, self.columns] = values
        return matrices

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"base": storable(self.base)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, base=restored(state["base"]))

    def __repr__(self) -> str:
        shape = getattr(self.values, "shape", ())[:-1] + getattr(self.base, "shape", ())
        return f"Patched(shape {tuple(shape)}, {len(self.rows)} entries vary)"


def _positions(name: str, given: Any, length: int) -> Array:
    if is_traced(given):
        raise TypeError(f"{name} cannot be traced: give them as a list or a NumPy array")
    positions = to_numpy(given)
    if positions.ndim != 1 or (positions.size and positions.dtype.kind not in "iu"):
        raise TypeError(
            f"{name} must be a list of integers, not {positions.dtype} of shape {positions.shape}"
        )
    if len(outside := positions[(positions >= length) | (positions < -length)]):
        raise IndexError(f"{name} holds {outside[0]}, but base has {length} {name}")
    return positions.astype(np.int64) % max(length, 1)


def unchecked(rows: Array, columns: Array, base: Any, values: Any) -> Patched:
    patched = object.__new__(Patched)
    vars(patched).update(base=base, rows=rows, columns=columns, values=values)
    return patched


def is_listed(matrix: Any) -> bool:
    return isinstance(matrix, CooMatrix) or is_sparse(matrix)


def storable(matrix: Any) -> Any:
    """A pickle names no private class."""
    if isinstance(matrix, CooMatrix):
        return {name: getattr(matrix, name) for name in ("shape", "rows", "columns", "values")}
    return matrix


def restored(stored: Any) -> Any:
    return CooMatrix(**stored) if isinstance(stored, dict) else stored
