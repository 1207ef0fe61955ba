"""Launch the fused kernel on CuPy's arrays, on the current device and stream."""

from functools import lru_cache
from typing import Any

import cupy
import numpy as np

from lpx._core.primitives import Array
from lpx._core.program import Batch, Program, Results
from lpx._fused.run import cache, cuda
from lpx._fused.run.launch import launch_words, symbol_values
from lpx._fused.run.signature import Signature, in_lanes


@lru_cache(maxsize=cache.CAPACITY)
def _loaded(signature: Signature, device: int) -> Any:
    module = cupy.cuda.Module()
    module.load(cuda.ptx(signature).encode())
    return module.get_function(cuda.ENTRY)


def fill(_: Any, program: Program, batch: Batch, results: Results, members: Array | None) -> None:
    """Write the results of the listed members, or of all."""
    count = batch.count if members is None else len(members)
    if not count:
        return
    kernel = _loaded(in_lanes(program, batch, False, 1, cuda.TILE), cupy.cuda.Device().id)
    numbers = cupy.asarray(list(batch.numbers.values()), dtype=batch.dtype)
    symbols = symbol_values((), batch, 1, None)
    words = launch_words(
        program, batch, symbols, numbers, results, members, lambda array: array.data.ptr
    )
    blocks = -(-count // cuda.THREADS_PER_BLOCK)
    kernel(
        (blocks,), (cuda.THREADS_PER_BLOCK,), (cupy.asarray(words, dtype=np.int64), np.int64(count))
    )
