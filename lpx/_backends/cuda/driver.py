"""The few calls of the CUDA driver that lpx makes. A loaded kernel serves every device."""

import ctypes
import sys
from functools import cache
from typing import Any

import numpy as np

from lpx._fused.lower.launch import ENTRY, PARAMETER_WORDS

_HANDLE, _COUNT = ctypes.c_void_p, ctypes.c_uint


_OUT_OF_MEMORY = 2


class DriverError(RuntimeError):
    pass


@cache
def library() -> Any:
    try:
        found = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError as error:
        raise DriverError(f"there is no CUDA driver ({error})") from None
    if not hasattr(found, "cuLibraryLoadData"):
        raise DriverError("lpx's kernel needs a driver for CUDA 12 or later")
    return found


def is_present() -> bool:
    try:
        _call("cuInit", _COUNT(0))
    except DriverError:
        return False
    return True


def _call(name: str, *arguments: Any) -> None:
    if code := getattr(library(), name)(*arguments):
        cause = ", out of memory" if code == _OUT_OF_MEMORY else ""
        raise DriverError(f"{name} failed with CUDA error {code}{cause}")


@cache
def loaded(ptx: bytes) -> int:
    """It is never unloaded, since a launch may still be waiting in a stream."""
    module, kernel, no_options = _HANDLE(), _HANDLE(), (None, None, _COUNT(0))
    _call("cuInit", _COUNT(0))
    _call("cuLibraryLoadData", ctypes.byref(module), ptx, *no_options, *no_options)
    _call("cuLibraryGetKernel", ctypes.byref(kernel), module, ENTRY.encode())
    return kernel.value or 0


def launch(kernel: int, blocks: int, threads: int, stream: int, words: list[int]) -> None:
    """The driver copies the words before it returns."""
    parameter = np.zeros(PARAMETER_WORDS, np.int64)
    parameter[: len(words)] = words
    sizes = map(_COUNT, (blocks, 1, 1, threads, 1, 1, 0))
    parameters = (_HANDLE * 1)(parameter.ctypes.data)
    _call("cuLaunchKernel", _HANDLE(kernel), *sizes, _HANDLE(stream), parameters, None)


def description(ordinal: int) -> str:
    """Of a device and the driver."""
    device, version, memory = ctypes.c_int(), ctypes.c_int(), ctypes.c_size_t()
    name = ctypes.create_string_buffer(256)
    _call("cuInit", _COUNT(0))
    _call("cuDriverGetVersion", ctypes.byref(version))
    _call("cuDeviceGet", ctypes.byref(device), ordinal)
    _call("cuDeviceGetName", name, len(name), device)
    _call("cuDeviceTotalMem_v2", ctypes.byref(memory), device)
    cuda = f"{version.value // 1000}.{version.value % 1000 // 10}"
    return f"{name.value.decode()}, {memory.value / 1e9:.1f} GB, driver for CUDA {cuda}"


def launch_address() -> int:
    return ctypes.cast(library().cuLaunchKernel, _HANDLE).value or 0
