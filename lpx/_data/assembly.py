"""Build a problem's arrays from parts that may belong to several libraries and batch shapes."""

from collections.abc import Sequence
from typing import Any

import array_api_compat as compat
import numpy as np

from lpx._core.coo import CooMatrix
from lpx._core.libraries import library_of, namespace_of
from lpx._core.patching import with_entries
from lpx._core.primitives import Array
from lpx._core.program import broadcast_shapes
from lpx._data.patched import Patched, is_listed


def dense(matrix: Array) -> Array:
    if not isinstance(matrix, Patched):
        return CooMatrix.of(matrix).toarray() if is_listed(matrix) else matrix
    base, values = dense(matrix.base), matrix.values
    if not len(matrix.rows):
        return base
    xp = namespace_of(base if isinstance(values, np.ndarray) else values)
    device = None if library_of(values) in ("numpy", "jax") else compat.device(values)
    places = xp.asarray(matrix.rows * base.shape[1] + matrix.columns, device=device)
    return with_entries(xp, base, places, values, device)


def constant_like(values: Any, like: Array) -> Array:
    """NumPy values in a form that can be combined with `like`."""
    if isinstance(like.dtype, np.dtype) and not compat.is_cupy_array(like):
        return np.asarray(values, like.dtype)
    return namespace_of(like).asarray(
        np.array(values, f"f{namespace_of(like).finfo(like.dtype).bits // 8}"),
        dtype=like.dtype,
        device=compat.device(like),
    )


def joined(parts: Sequence[Array], own_axes: int = 1, axis: int = -1) -> Array:
    """Concatenate along one of the members' own axes. Raises ValueError if batches differ."""
    parts = [part for part in parts if part.shape[axis]] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    batch = broadcast_shapes([tuple(part.shape[:-own_axes]) for part in parts])
    xp = namespace_of(next((part for part in parts if not isinstance(part, np.ndarray)), parts[0]))
    return xp.concat([xp.broadcast_to(p, (*batch, *p.shape[-own_axes:])) for p in parts], axis=axis)
