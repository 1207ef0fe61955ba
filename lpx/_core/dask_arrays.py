"""Dask's namespace under `array.query-planning`, with the functions that it then lacks."""

from itertools import takewhile
from typing import Any

import array_api_compat.dask.array as namespace
import dask.array
import numpy as np

from lpx._core.primitives import Array


def __getattr__(name: str) -> Any:
    return getattr(namespace, name)


def astype(array: Array, dtype: Any, copy: bool = True) -> Array:
    """Dask's arrays are never changed, so none need be copied."""
    return array.astype(dtype)


def _where(condition: Array, chosen: Array, otherwise: Array, as_type: Any) -> Array:
    return np.asarray(np.where(condition, chosen, otherwise), as_type)


def where(condition: Array, chosen: Array, otherwise: Array) -> Array:
    arrays = list(map(dask.array.asarray, (condition, chosen, otherwise)))
    axes = tuple(range(max(array.ndim for array in arrays)))
    operands = (part for array in arrays for part in (array, axes[len(axes) - array.ndim :]))
    dtype = np.result_type(*(getattr(value, "dtype", value) for value in (chosen, otherwise)))
    return dask.array.blockwise(_where, axes, *operands, dtype=dtype, as_type=dtype)


def permute_dims(array: Array, axes: tuple[int, ...]) -> Array:
    return array.transpose(axes)


def broadcast_to(array: Array, shape: tuple[int, ...]) -> Array:
    return where(dask.array.ones(shape, dtype=bool), array, array)


def reshape(array: Array, shape: tuple[int, ...]) -> Array:
    """The leading axes that stay as they are keep their chunks."""
    pairs = zip(array.shape, shape, strict=False)
    kept = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
    new = dict(enumerate(shape[kept:], array.ndim))
    return dask.array.blockwise(
        lambda block: block.reshape(*block.shape[:kept], *shape[kept:]),
        (*range(kept), *new),
        array.rechunk(dict.fromkeys(range(kept, array.ndim), -1)),
        tuple(range(array.ndim)),
        new_axes=new,
        concatenate=True,
        meta=np.empty((0,) * len(shape), array.dtype),
    )
