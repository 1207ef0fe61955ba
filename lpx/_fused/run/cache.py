"""Kernels that are ready to run: from this process's memory, from disk, or newly compiled."""

import ctypes
import dataclasses
import os
import threading
from collections import OrderedDict
from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from lpx._core import report
from lpx._fused.run import disk, processor
from lpx._fused.run.signature import Signature

CAPACITY = 128
_RUN = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
_MEASURE = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


class Kernel(NamedTuple):
    # ctypes releases the interpreter lock for this call.
    run: Any
    workspace_bytes: Any
    # The sizes and tables that its launch must give.
    symbols: tuple[str, ...]
    code: processor.MachineCode


_kernels: OrderedDict[Signature, Kernel] = OrderedDict()
_passed_over: set[Signature] = set()
_table_lock = threading.RLock()
compiler_lock = threading.RLock()


def cached(signature: Signature) -> Kernel | None:
    with _table_lock:
        kernel = _kernels.get(signature)
        if kernel:
            _kernels.move_to_end(signature)
        return kernel


def _is_own_code(value: Any) -> bool:
    """A program that holds a user's class depends on code that the key does not cover."""
    if dataclasses.is_dataclass(value) or isinstance(value, tuple):
        parts = value if isinstance(value, tuple) else vars(value).values()
        home = type(value).__module__.partition(".")[0]
        return home in ("lpx", "builtins") and all(map(_is_own_code, parts))
    if isinstance(value, Enum):
        return type(value).__module__.startswith("lpx.")
    return value is None or type(value) in (bool, int, float, str)


def key_for(code: Any, target: Any = None) -> str | None:
    if not (disk.folder() and disk.source_digest()):
        return None
    tools = llvmlite.__version__, llvm.llvm_version_info
    return repr((disk.source_digest(), tools, target or processor.host(), code))


def _key(signature: Signature, target: Any = None) -> str | None:
    return key_for(signature, target) if _is_own_code(signature.program) else None


def is_on_disk(signature: Signature) -> bool:
    return bool((key := _key(signature)) and disk.holds(key))


def is_compiled(signature: Signature) -> bool:
    return signature in _kernels or is_on_disk(signature)


def passed_over(signature: Signature) -> bool:
    """Whether this has been asked before, by any process that shares the disk."""
    mark = (key := _key(signature)) and f"passed over {key}"
    before = signature in _passed_over or bool(mark and disk.holds(mark))
    _passed_over.add(signature)
    if mark and not before:
        disk.write(mark, b"")
    return before


def compiled(signature: Signature) -> bytes:
    """A line with its symbols, and then its object file."""
    from lpx._fused.run.compiler import translate

    module, _ = translate(signature)
    return ",".join(module.symbols).encode() + b"\n" + processor.assemble(module.text())


def store(
    signature: Signature, target: Any = None, build: Callable[[], bytes] | None = None
) -> bytes:
    """What `compiled` gives, from the disk if it is there, and to the disk if it is not.

    For a target other than this processor, `build` takes its place.
    """
    return stored(_key(signature, target), build or partial(compiled, signature))


def stored(key: str | None, build: Callable[[], bytes]) -> bytes:
    if not (content := key and disk.read(key)):
        content = report.compiling(build)
        if key:
            disk.write(key, content)
    return content


def _loaded(signature: Signature) -> Kernel:
    symbols, _, code = store(signature).partition(b"\n")
    loaded = processor.load(code, ("kernel", "workspace", "select"))
    run, measure, _ = loaded.addresses.values()
    names = tuple(filter(None, symbols.decode().split(",")))
    return Kernel(_RUN(run), _MEASURE(measure), names, loaded)


def kernel_for(signature: Signature) -> Kernel:
    if kernel := cached(signature):
        return kernel
    with compiler_lock:
        kernel = cached(signature) or _loaded(signature)
        with _table_lock:
            _kernels[signature] = kernel
            while len(_kernels) > CAPACITY:
                _kernels.popitem(last=False)
    return kernel


def _hold() -> None:
    compiler_lock.acquire()
    _table_lock.acquire()


def _release() -> None:
    _table_lock.release()
    compiler_lock.release()


# A child forked in the middle of a compile would inherit locks that nobody will release.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold, after_in_parent=_release, after_in_child=_release)
