"""Build a problem's arrays from parts that may belong to several libraries and batch shapes."""

from collections.abc import Sequence
from typing import Any

import array_api_compat as compat
import numpy as np

from lpx._core.libraries import is_sparse, namespace_of
from lpx._core.primitives import Array
from lpx._core.program import broadcast_shapes


def dense(matrix: Array) -> Array:
    return matrix.toarray() if is_sparse(matrix) else matrix


def constant_like(values: Any, like: Array) -> Array:
    """NumPy values in a form that can be combined with `like`."""
    if isinstance(like.dtype, np.dtype) and not compat.is_cupy_array(like):
        return np.asarray(values, like.dtype)
    return namespace_of(like).asarray(
        np.array(values), dtype=like.dtype, device=compat.device(like)
    )


def joined(parts: Sequence[Array], own_axes: int = 1, axis: int = -1) -> Array:
    """Concatenate along one of the members' own axes. Raises ValueError if batches differ."""
    parts = [part for part in parts if part.shape[axis]] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    batch = broadcast_shapes([tuple(part.shape[:-own_axes]) for part in parts])
    xp = namespace_of(next((part for part in parts if not isinstance(part, np.ndarray)), parts[0]))
    return xp.concat([xp.broadcast_to(p, (*batch, *p.shape[-own_axes:])) for p in parts], axis=axis)
