"""The kernels that this process has compiled."""

import os
import threading
from collections import OrderedDict

from lpx._fused.run.compiler import Kernel, Signature, compile_kernel

CAPACITY = 64

_kernels: OrderedDict[Signature, Kernel] = OrderedDict()
_table_lock = threading.RLock()
compiler_lock = threading.RLock()


def cached(signature: Signature) -> Kernel | None:
    with _table_lock:
        kernel = _kernels.get(signature)
        if kernel:
            _kernels.move_to_end(signature)
        return kernel


def kernel_for(signature: Signature) -> Kernel:
    if kernel := cached(signature):
        return kernel
    with compiler_lock:
        kernel = cached(signature) or compile_kernel(signature)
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
