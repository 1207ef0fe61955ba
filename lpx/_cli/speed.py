"""The report of `lpx check --speed`: what this machine has, and what a solve takes of it."""

import platform
import sys
from collections.abc import Iterable, Iterator
from importlib.metadata import version

import lpx
from lpx._backends.cuda import driver
from lpx._backends.numpy import engine_choice
from lpx._core.libraries import library_of
from lpx._core.primitives import Array
from lpx._fused.run.threads import usable_cores


def machine(backends: Iterable[str], device: str | None) -> Iterator[str]:
    libraries = [
        f"{name} {sys.modules[name].__version__}" for name in dict.fromkeys(["numpy", *backends])
    ]
    yield f"lpx {lpx.__version__}, Python {platform.python_version()}, {', '.join(libraries)}"
    processor = platform.machine()
    if not engine_choice.obstacle():
        from lpx._fused.run.processor import host

        processor = f"{host().name}, llvmlite {version('llvmlite')}"
    yield f"{platform.platform()}, {usable_cores()} cores of {processor}"
    if device != "cpu" and driver.is_present():
        yield driver.description(int((device or "").partition(":")[2] or 0))


def peak_megabytes(array: Array) -> float | None:
    """The most that its library's allocator has held on its GPU, if it is on one."""
    library = library_of(array)
    if library == "torch" and array.is_cuda:
        return float(sys.modules["torch"].cuda.max_memory_reserved(array.device) / 1e6)
    if library == "cupy":
        with array.device:
            return float(sys.modules["cupy"].get_default_memory_pool().total_bytes() / 1e6)
    stats = array.device.memory_stats() if library == "jax" else None
    return stats["peak_bytes_in_use"] / 1e6 if stats else None
