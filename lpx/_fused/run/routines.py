"""The plain loops' machine code. Each library is compiled once, for all kernels."""

import ctypes
from functools import cache, partial
from typing import Any

import numpy as np

from lpx._core.primitives import Array
from lpx._fused.language import Record, as_words
from lpx._fused.ldl.minimum_degree import first_elements, minimum_degree
from lpx._fused.ldl.structure import find_slots, list_entries, sort_columns
from lpx._fused.run import cache as kernels
from lpx._fused.run import processor
from lpx._fused.trace import sparse_factor, sparse_ldl

_ANALYSIS = first_elements, minimum_degree, list_entries, sort_columns, find_slots
LIBRARIES: dict[str, Any] = {
    "lu": sparse_factor.ROUTINES,
    "ldl": sparse_ldl.ROUTINES,
    "analysis": _ANALYSIS,
}


def _compiled(name: str, dtype: str) -> bytes:
    from lpx._fused.lower.loops import Library

    return processor.assemble(Library(LIBRARIES[name], dtype).text(), optimise=True)


def store(name: str, dtype: str = "float64") -> bytes:
    return kernels.stored(kernels.key_for((name, dtype)), partial(_compiled, name, dtype))


@cache
def _loaded(name: str, dtype: str) -> tuple[Array, processor.MachineCode]:
    code = processor.load(store(name, dtype), tuple(own.__name__ for own in LIBRARIES[name]))
    return np.array([*code.addresses.values()], np.int64), code


def addresses(name: str, dtype: str = "float64") -> Array:
    with kernels.compiler_lock:
        return _loaded(name, dtype)[0]


def call(routine: Any, *arguments: Any) -> int:
    """One of the analysis, on integers, arrays and records. Changes to a record are not kept."""
    held = [as_words(own) if isinstance(own, Record) else own for own in arguments]
    words = [own.ctypes.data if isinstance(own, np.ndarray) else own for own in held]
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * len(words))
    return kind(int(addresses("analysis")[_ANALYSIS.index(routine)]))(*words)
