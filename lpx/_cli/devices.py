"""Put NumPy's arrays on a device that the command line names, in each library's own way."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lpx._backends.registry import choose_backend
from lpx._core.primitives import Array
from lpx._data.problem import Problem

Mover = Callable[[Array], Array]


def mover(backend: str, device: str | None) -> Mover | None:
    """None if the library has no such device."""
    library = choose_backend(backend)
    if device is None:
        return library.adopt
    kind, _, number = device.lower().replace("gpu", "cuda").partition(":")
    if number and not number.isdigit():
        raise ValueError(f"--device must be like cpu, cuda or cuda:1, not {device!r}")
    module, index = sys.modules[backend], int(number or 0)
    try:
        if backend == "jax":
            return partial(module.device_put, device=module.devices(kind)[index])
        if backend == "torch":
            return partial(library.adopt, device=module.zeros(1, device=f"{kind}:{index}").device)
    except (RuntimeError, IndexError, AssertionError, ImportError):
        return None
    if backend == "cupy" and kind == "cuda" and index < module.cuda.runtime.getDeviceCount():
        return partial(library.adopt, device=module.cuda.Device(index))
    return library.adopt if (backend, kind) == ("numpy", "cpu") else None


def can_hold(move: Mover, dtype: str) -> bool:
    try:
        move(np.zeros(1, dtype))
    except TypeError:
        return False
    return True


def moved_by(move: Mover, problem: Problem) -> Problem:
    """Bounds that are one array stay so."""
    arrays = {name: v for name, v in vars(problem).items() if isinstance(v, np.ndarray)}
    moved = {id(array): move(array) for array in arrays.values()}
    return replace(problem, **{name: moved[id(array)] for name, array in arrays.items()})
