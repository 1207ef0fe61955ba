"""Find the backend that a caller names, or that an array belongs to."""

import importlib
from functools import cache
from typing import Any

from lpx._backends.bridged import BridgedBackend
from lpx._backends.portable.backend import Backend
from lpx._core.libraries import library_of, namespace_of
from lpx._core.primitives import Array

_INSTALL = {
    "numpy": "pip install numpy",
    "jax": "pip install jax",
    "cupy": 'pip install cupy-cuda13x"[ctk]" (or cupy-cuda12x, to match your driver)',
    "torch": "pip install torch",
}
NAMES = tuple(_INSTALL)


@cache
def _named(name: str) -> Backend:
    try:
        importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f'backend="{name}" needs the {name} package, which failed to import ({error}). '
            f"Install it with: {_INSTALL[name]}"
        ) from error
    module = name if name in ("cupy", "dask") else f"{name}.backend"
    backend: Backend = importlib.import_module(f"lpx._backends.{module}").load()
    return backend


def backends() -> tuple[str, ...]:
    """The names of the backends that are installed and have a device.

    Returns:
        Some of `"numpy"`, `"jax"`, `"cupy"` and `"torch"`.

    Example:
        >>> "numpy" in lpx.backends()
        True
    """
    usable = []
    for name in NAMES:
        try:
            _named(name)
        except (ImportError, RuntimeError):
            continue
        usable.append(name)
    return tuple(usable)


def backend_of(array: Array | None) -> Backend:
    name = library_of(array) or "numpy"
    return _named(name) if name in (*NAMES, "dask") else BridgedBackend(name, namespace_of(array))


def choose_backend(backend: Any, leader: Array | None = None) -> Backend:
    """`backend` is a name, a namespace, or None to follow the leading array."""
    if backend is None:
        return backend_of(leader)
    if isinstance(backend, str):
        if backend not in NAMES:
            raise ValueError(
                f"unknown backend {backend!r}: use one of {NAMES} or an Array API namespace"
            )
        return _named(backend)
    name = getattr(backend, "__name__", "").removeprefix("array_api_compat.").removesuffix(".numpy")
    name = "dask" if name in ("dask.array", "lpx._core.dask_arrays") else name
    if name in (*NAMES, "dask"):
        return _named(name)
    if not hasattr(backend, "asarray"):
        raise TypeError(
            f"backend must be one of {NAMES} or an Array API namespace, not {backend!r}"
        )
    return BridgedBackend(name, backend)
