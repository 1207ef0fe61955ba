"""Launch the fused kernel on CuPy's arrays, on the current device and stream."""

from functools import lru_cache
from typing import Any

import cupy
import numpy as np

from lpx._core.primitives import Array
from lpx._core.program import Batch, Program, Results
from lpx._fused.run import cache, cuda
from lpx._fused.run.compiler import Signature
from lpx._fused.run.launch import launch_words, signature_of


@lru_cache(maxsize=cache.CAPACITY)
def _loaded(signature: Signature, device: int) -> Any:
    module = cupy.cuda.Module()
    module.load(cuda.ptx(signature).encode())
    return module.get_function(cuda.ENTRY)


def fill(program: Program, batch: Batch, results: Results, members: Array | None) -> None:
    """Write the results of the listed members, or of all."""
    count = batch.count if members is None else len(members)
    if not count:
        return
    kernel = _loaded(signature_of(program, batch, None, 1, cuda.TILE), cupy.cuda.Device().id)
    numbers = cupy.asarray(list(batch.numbers.values()), dtype=batch.dtype)
    words = launch_words(program, batch, numbers, results, members, lambda array: array.data.ptr)
    blocks = -(-count // cuda.THREADS_PER_BLOCK)
    kernel(
        (blocks,), (cuda.THREADS_PER_BLOCK,), (cupy.asarray(words, dtype=np.int64), np.int64(count))
    )
