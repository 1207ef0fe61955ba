"""Turn what users pass into arrays of one library and one float type."""

import sys
from collections.abc import Mapping
from typing import Any

import array_api_compat as compat
import numpy as np

from lpx._core.coo import CooMatrix, check_dense_size, check_sparse_size
from lpx._core.libraries import is_sparse, library_of, namespace_of
from lpx._core.primitives import Array

# These take NumPy arrays as their own constants.
_ACCEPT_NUMPY = ("jax", "dask")
_DOUBLE = np.dtype(float)


def check_size(matrix: Any) -> None:
    """Before anything is copied."""
    if len(shape := getattr(matrix, "shape", ())) < 2:
        return
    if isinstance(matrix, CooMatrix) or is_sparse(matrix):
        check_sparse_size(matrix.shape[0], matrix.shape[1], matrix.nnz)
    else:
        check_dense_size(*shape[-2:])


def leading_array(values: Mapping[str, Any]) -> Array | None:
    """The array whose library and device the others follow. None means NumPy."""
    if all(type(value) in (np.ndarray, float, list) for value in values.values()):
        return None
    found = {library: name for name, v in values.items() if (library := library_of(v))}
    if any(library in found for library in _ACCEPT_NUMPY):
        found.pop("numpy", None)
    if len(found) > 1:
        (first, one), (second, other), *_ = found.items()
        raise TypeError(
            f"{one} is a {first} array but {other} is a {second} array. "
            "Convert them to one library: lpx does not mix them."
        )
    if not found or "numpy" in found:
        return None
    library, leader = next(iter(found.items()))
    if library not in _ACCEPT_NUMPY:
        device = compat.device(values[leader])
        for name, value in values.items():
            if library_of(value) and compat.device(value) != device:
                raise ValueError(
                    f"{leader} is on device {device} but {name} is on {compat.device(value)}. "
                    "Move them to one device."
                )
    return values[leader]


def as_numeric(name: str, value: Any) -> Array:
    """An array of booleans, integers or real floats, in the value's own library if it has one."""
    # Naming `np.ma` would import it.
    if "numpy.ma" in sys.modules and isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.result_type(value, 0.0)), np.nan)
    if isinstance(value, CooMatrix):
        return value
    if is_sparse(value) or library_of(value) not in ("numpy", None):
        array = value
    elif value is None:
        raise TypeError(f"{name} must be a number or an array of numbers, not None")
    else:
        try:
            array = np.asarray(value)
            if array.dtype.kind == "O":
                missing_as_nan = hasattr(value, "to_numpy")
                array = value.to_numpy(float, na_value=np.nan) if missing_as_nan else _floats(array)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name} must be a rectangular array of numbers: {error}") from None
    if isinstance(array.dtype, np.dtype) and library_of(array) != "jax":
        is_real = array.dtype.kind in "biuf"
    else:
        is_real = namespace_of(array).isdtype(array.dtype, ("bool", "integral", "real floating"))
    if not is_real:
        raise TypeError(f"{name} must hold real numbers, but its type is {array.dtype}")
    if any(length != length for length in array.shape):
        raise ValueError(f"{name} has chunks of unknown size: call its compute_chunk_sizes() first")
    return array


def _floats(objects: Array) -> Array:
    if objects.size and all(map(is_sparse, objects.flat)):
        matrices = np.stack([CooMatrix.of(matrix).toarray() for matrix in objects.flat])
        return matrices.reshape(*objects.shape, *matrices.shape[1:])
    if any(item is None for item in objects.flat):
        raise TypeError("it contains None (an absent bound is -inf or inf)")
    return objects.astype(float)


def _float_bits(array: Array) -> int:
    """Zero for integers, booleans, and the Python numbers that JAX has traced."""
    if getattr(array, "weak_type", False) and not array.ndim:
        return 0
    if isinstance(array.dtype, np.dtype) and library_of(array) != "jax":
        return 8 * array.dtype.itemsize if array.dtype.kind == "f" else 0
    xp = namespace_of(array)
    return int(xp.finfo(array.dtype).bits) if xp.isdtype(array.dtype, "real floating") else 0


def _cast_numpy(array: Array, dtype: str) -> Array:
    if array.dtype == dtype and array.flags.aligned:
        return array
    compact = (
        array[tuple(slice(None if stride else 1) for stride in array.strides)]
        if array.size
        else array
    )
    with np.errstate(over="ignore"):
        converted = np.array(compact, dtype)
    return converted if converted.shape == array.shape else np.broadcast_to(converted, array.shape)


def is_double(value: Any) -> bool:
    """Whether it is an array of NumPy's that needs no conversion."""
    return type(value) is np.ndarray and value.dtype == _DOUBLE and value.flags.aligned


def as_arrays(values: Mapping[str, Any]) -> dict[str, Array]:
    """Arrays that can be used together. One object given twice stays one object.

    The float type is the widest among the float arrays, and float64 if there is none.
    """
    if all(map(is_double, values.values())):
        return dict(values)
    leader = leading_array(values)
    library = library_of(leader) or "numpy"
    arrays = {id(value): as_numeric(name, value) for name, value in values.items()}
    typed = [
        v for v in values.values() if not isinstance(v, np.generic | int | float | list | tuple)
    ]
    bits = max((_float_bits(arrays[id(value)]) for value in typed), default=0)
    dtype = "float32" if 0 < bits <= 32 else "float64"

    def convert(array: Array) -> Array:
        if is_sparse(array) and library == "numpy":
            return array.tocsr().astype(dtype)
        if is_sparse(array) or isinstance(array, CooMatrix):
            if library in ("numpy", "jax"):
                return CooMatrix.of(array).astype(dtype)
            array = CooMatrix.of(array).toarray(f"{library} takes it dense")
        if isinstance(array, np.ndarray):
            array = _cast_numpy(array, dtype)
            if leader is None or library in _ACCEPT_NUMPY:
                return array
            return namespace_of(leader).asarray(array.copy(), device=compat.device(leader))
        xp = namespace_of(array)
        return xp.astype(array, getattr(xp, dtype), copy=False)

    if library == "jax" and dtype == "float64":
        # Without x64, JAX has float32 only.
        dtype = str(namespace_of(leader).result_type(float))
    converted = {key: convert(array) for key, array in arrays.items()}
    return {name: converted[id(value)] for name, value in values.items()}
