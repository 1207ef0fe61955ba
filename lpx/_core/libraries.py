"""Tell array libraries apart, and move arrays between them, without importing any."""

import importlib
import sys
from typing import Any

import array_api_compat as compat
import numpy as np

from lpx._core.primitives import Array


def library_of(value: Any) -> str | None:
    """The name of an array's library. None for numbers, lists, data frames and the like."""
    if isinstance(value, np.ndarray):
        return "numpy"
    if isinstance(value, np.generic | int | float | list | tuple):
        return None
    for name, owns in (
        ("jax", compat.is_jax_array),
        ("torch", compat.is_torch_array),
        ("cupy", compat.is_cupy_array),
        ("dask", compat.is_dask_array),
    ):
        if owns(value):
            return name
    if hasattr(value, "__array_namespace__"):
        return str(value.__array_namespace__().__name__)
    return None


def namespace_of(array: Array) -> Any:
    if isinstance(array, np.ndarray | np.generic):
        return np
    if compat.is_dask_array(array) and not hasattr(array, "reshape"):
        # Query planning is on.
        return importlib.import_module("lpx._core.dask_arrays")
    return compat.array_namespace(array)


def is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def is_traced(value: Any) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.core.Tracer)


def is_varied(array: Array) -> bool:
    """Whether PyTorch is taking a derivative by it. Under vmap, a tensor hides that."""
    if library_of(array) != "torch":
        return False
    torch = sys.modules["torch"]
    if torch._C._functorch.is_batchedtensor(array):
        return is_varied(torch._C._functorch.get_unwrapped(array))
    has_tangent = torch.autograd.forward_ad.unpack_dual(array).tangent is not None
    return has_tangent or (array.requires_grad and torch.is_grad_enabled())


def readable(array: Array) -> Array | None:
    """The array in a form whose values can be looked at now, if there is one."""
    if type(array) is np.ndarray:
        return array
    if (jax := sys.modules.get("jax")) and isinstance(array, jax.core.ShapedArray):
        return None
    library = library_of(array)
    if library == "jax":
        # Inside a trace, JAX would defer even an operation on known values.
        return None if is_traced(array) or not array.is_fully_addressable else np.asarray(array)
    if library == "torch":
        # A tensor of `torch.func` or of `torch.compile` has no values of its own.
        functorch = sys.modules["torch"]._C._functorch
        hidden = functorch.is_functorch_wrapped_tensor(array) or functorch.peek_interpreter_stack()
        return (
            None
            if hidden or sys.modules["torch"]._subclasses.fake_tensor.is_fake(array)
            else array.detach()
        )
    return None if library == "dask" else array


def to_numpy(array: Array) -> Any:
    """Shares the array's memory if that is on the host."""
    match library_of(array):
        case "torch":
            return array.detach().cpu().numpy()
        case "cupy":
            return array.get()
        case "numpy" | "jax" | "dask" | None:
            return array.toarray() if is_sparse(array) else np.asarray(array)
    xp = namespace_of(array)
    return np.from_dlpack(xp.asarray(array, device=xp.__array_namespace_info__().default_device()))


def unbroadcast(array: Array, own_axes: int) -> Array:
    """Undo `numpy.broadcast_to` along the batch axes, so that the data is seen to be shared."""
    if not isinstance(array, np.ndarray) or 0 not in array.strides[:-own_axes] or not array.size:
        return array
    return array[tuple(slice(None if stride else 1) for stride in array.strides[:-own_axes])]
