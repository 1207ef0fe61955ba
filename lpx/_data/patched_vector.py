"""A shared vector in which each member replaces a few entries of its own choice."""

import math
from dataclasses import dataclass
from typing import Any

import array_api_compat as compat
import numpy as np

from lpx._core.libraries import library_of, namespace_of, readable, to_numpy
from lpx._core.primitives import Array
from lpx._core.program import broadcast_shapes
from lpx._data.inputs import as_numeric

UNUSED = -1


@dataclass(frozen=True, eq=False, repr=False, init=False)
class PatchedVector:
    """For a `Problem`'s costs or bounds: each member's is `base`, with `base[index] = values`.

    No copy of `base` is stored for a member. `numpy.asarray` gives the vectors in full.

    Args:
        base: `(n,)`.
        index: Integers, `(..., k)`. An index of -1 is unused. Of equal ones, the last counts.
        values: `(..., k)`, or anything that broadcasts with `index`, such as a number.

    Example:
        >>> np.asarray(lpx.PatchedVector([9, 9, 9], [[0, 2], [1, -1]], 0))
        array([[0, 9, 0],
               [9, 0, 9]])
    """

    base: Array
    index: Array
    values: Array

    def __init__(self, base: Any, index: Any, values: Any) -> None:
        base, index = as_numeric("base", base), as_numeric("index", index)
        values = values if type(values) in (int, float) else as_numeric("values", values)
        if base.ndim != 1:
            raise ValueError(f"base must be one vector, but has shape {tuple(base.shape)}")
        if isinstance(index, np.ndarray) and not index.size:
            index = index.astype(int)
        if not index.ndim or not namespace_of(index).isdtype(index.dtype, "integral"):
            raise TypeError(
                f"index must be integers of shape (..., k), not {index.dtype} of shape "
                f"{tuple(index.shape)}"
            )
        shapes = [tuple(index.shape), tuple(getattr(values, "shape", ()))]
        try:
            if broadcast_shapes(shapes)[-1] != index.shape[-1]:
                raise ValueError
        except ValueError:
            raise ValueError(
                f"index has shape {shapes[0]} and values {shapes[1]}: both must be (..., k)"
            ) from None
        if (known := readable(index)) is not None and 0 not in known.shape:
            ends = (int(end(known)) for end in (namespace_of(known).min, namespace_of(known).max))
            if outside := [end for end in ends if not UNUSED <= end < base.shape[0]]:
                raise IndexError(
                    f"index holds {outside[0]}, but base has {base.shape[0]} entries. "
                    "An unused index is -1."
                )
        vars(self).update(base=base, index=index, values=values)

    @property
    def shape(self) -> tuple[int, ...]:
        """`(..., n)`."""
        shapes = [tuple(getattr(part, "shape", ())) for part in (self.index, self.values)]
        return (*broadcast_shapes(shapes)[:-1], *self.base.shape)

    @property
    def ndim(self) -> int:
        """The length of `shape`."""
        return len(self.shape)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        base, index, values = map(to_numpy, (self.base, self.index, self.values))
        base = base.astype(dtype or np.result_type(base, values if values.ndim else values.item()))
        return expanded(base, index, values)

    def __repr__(self) -> str:
        try:
            return f"PatchedVector(shape {self.shape}, {self.index.shape[-1]} entries vary)"
        except (AttributeError, ValueError):
            # JAX fills pytrees with axes, shardings and placeholders.
            return f"PatchedVector({self.base!r}, {self.index!r}, {self.values!r})"


def unchecked_vector(base: Any, index: Any, values: Any) -> PatchedVector:
    patched = object.__new__(PatchedVector)
    vars(patched).update(base=base, index=index, values=values)
    return patched


def in_full(vector: Any) -> Any:
    if not isinstance(vector, PatchedVector):
        return vector
    return expanded(vector.base, vector.index, vector.values)


def expanded(base: Array, index: Array, values: Array) -> Array:
    """By calls that every library can differentiate. A traced index out of range gives NaN."""
    parts = [part for part in (values, base, index) if library_of(part) not in ("numpy", None)]
    shape = broadcast_shapes([tuple(getattr(part, "shape", ())) for part in (index, values)])
    n = base.shape[-1]
    if not parts:
        # An unused index writes to a spare last entry.
        vectors = np.empty((*shape[:-1], n + 1), base.dtype)
        vectors[..., :n] = base
        index, values = (np.broadcast_to(part, shape) for part in (index, values))
        for k in range(shape[-1]):
            np.put_along_axis(vectors, index[..., k : k + 1], values[..., k : k + 1], -1)
        return vectors[..., :n]
    xp = namespace_of(parts[0])
    place = {} if library_of(parts[0]) in ("jax", "dask") else {"device": compat.device(parts[0])}
    base, index = (
        v if any(v is p for p in parts) else xp.asarray(v, **place) for v in (base, index)
    )
    if not any(values is part for part in parts):
        values = xp.asarray(values, dtype=base.dtype, **place)
    values, places = xp.broadcast_to(values, shape), xp.arange(n, **place)
    vectors = xp.broadcast_to(base, (*shape[:-1], n))
    for k in range(shape[-1]):
        vectors = xp.where(places == index[..., k : k + 1], values[..., k : k + 1], vectors)
    outside = xp.any((index < UNUSED) | (index >= n), axis=-1, keepdims=True)
    return xp.where(outside, xp.full_like(base[:1], math.nan), vectors)
