"""Index the batch axes of an array and leave its own axes alone."""

from typing import Any

from lpx._core.libraries import library_of, namespace_of
from lpx._core.primitives import Array


def index_batch(array: Array, key: Any, own_axes: int) -> Array:
    if library_of(key):
        return array[key]
    if isinstance(key, list):
        return array[namespace_of(array).asarray(key)]
    parts = key if isinstance(key, tuple) else (key,)
    if any(part is Ellipsis for part in parts):
        return array[(*parts, *[slice(None)] * own_axes)]
    return array[(*parts, ...)]
