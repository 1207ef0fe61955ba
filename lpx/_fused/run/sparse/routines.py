"""The plain loops' machine code. Each library is compiled once, for all kernels."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from lpx._core.primitives import Array
from lpx._fused.language import Record, as_word, as_words, has_source
from lpx._fused.ldl.minimum_degree import first_elements, minimum_degree
from lpx._fused.ldl.structure import find_slots, list_entries, sort_columns
from lpx._fused.run.sparse.pieces import list_pieces, list_runs
from lpx._fused.trace import sparse_factor, sparse_ldl
from lpx._fused.trace.tableau_pool import TracedPool

LIBRARIES: dict[str, Any] = {
    "lu": sparse_factor.ROUTINES,
    "ldl": sparse_ldl.ROUTINES,
    TracedPool.library: TracedPool.routines,
    "analysis": (first_elements, minimum_degree, list_entries, sort_columns, find_slots),
    "pieces": (list_pieces, list_runs),
}


def store(name: str, dtype: str = "float64") -> bytes:
    # These load LLVM.
    from lpx._fused.run import cache as kernels
    from lpx._fused.run import processor

    def compiled() -> bytes:
        from lpx._fused.lower.loops import Library

        return processor.assemble(Library(LIBRARIES[name], dtype).text(), optimise=True)

    return kernels.stored(kernels.key_for((name, dtype)), compiled)


@cache
def _loaded(name: str, dtype: str) -> tuple[Array, Any]:
    from lpx._fused.run import processor

    code = processor.load(store(name, dtype), tuple(own.__name__ for own in LIBRARIES[name]))
    return np.array([*code.addresses.values()], np.int64), code


def addresses(name: str, dtype: str = "float64") -> Array:
    from lpx._fused.run.cache import compiler_lock

    with compiler_lock:
        return _loaded(name, dtype)[0]


def blank(count: int) -> Array:
    """For `Ints`."""
    return np.empty(count, np.int32)


def call(routine: Any, *arguments: Any) -> int:
    """On integers, arrays and records. A record's fields are not written back."""
    if not has_source():
        return routine(*arguments)
    name = next(name for name, routines in LIBRARIES.items() if routine in routines)
    held = [as_words(own) if isinstance(own, Record) else own for own in arguments]
    words = [as_word(own) for own in held]
    kind = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * len(words))
    return kind(int(addresses(name)[LIBRARIES[name].index(routine)]))(*words)
