"""The sparse LU's machine code, which is compiled once for all the kernels that call it."""

from functools import cache

import numpy as np

from lpx._core.primitives import Array
from lpx._fused.run import cache as kernels
from lpx._fused.run import processor
from lpx._fused.trace.sparse_factor import ROUTINES


def compiled() -> bytes:
    from lpx._fused.lower.loops import Library

    return processor.assemble(Library(ROUTINES).module.text(), optimise=True)


def store() -> bytes:
    return kernels.stored(kernels.key_for("sparse LU"), compiled)


@cache
def _loaded() -> tuple[Array, processor.MachineCode]:
    code = processor.load(store(), tuple(routine.__name__ for routine in ROUTINES))
    return np.array([*code.addresses.values()], np.int64), code


def addresses() -> Array:
    with kernels.compiler_lock:
        return _loaded()[0]
