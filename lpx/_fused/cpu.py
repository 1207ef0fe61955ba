"""Run a kernel over a batch on the processor's cores."""

import time
from collections.abc import Callable

import numpy as np

from lpx._fused import cache, transfer
from lpx._fused.compiler import Signature, host
from lpx._fused.launch import launch_words, signature_of
from lpx._fused.pattern import Pattern
from lpx._primitives import Array
from lpx._program import Batch, Program, Results
from lpx._threads import Work, share

_CACHE_LINE = 64
# The calling thread cannot notice Ctrl-C inside a kernel, so it takes part only where a group's
# steps, times the bytes that each works on, are few.
_MOST_WORK_ON_CALLER = 1 << 29
_SECONDS_PER_CALL = 0.02


def signature(program: Program, batch: Batch, pattern: Pattern | None) -> Signature:
    processor = host()
    lanes = processor.vector_bytes // batch.dtype.itemsize
    return signature_of(program, batch, pattern, lanes, processor.widest_tile)


def _address(array: Array) -> int:
    return int(array.ctypes.data)


def run(
    signature: Signature,
    batch: Batch,
    results: Results,
    members: Array | None,
    threads: int,
    advance: Callable[[int], None] | None,
) -> None:
    """Write the results of the listed members, or of all."""
    kernel = cache.kernel_for(signature)
    numbers = np.array(list(batch.numbers.values()), batch.dtype)
    words = launch_words(signature.program, batch, numbers, results, members, _address)
    launch = np.array(words, np.int64)
    work = Work(batch.count if members is None else len(members), signature.lanes, threads)

    def serve() -> None:
        room = np.empty(kernel.workspace_bytes + _CACHE_LINE, np.uint8)
        workspace = -(-_address(room) // _CACHE_LINE) * _CACHE_LINE
        size = 4 * signature.lanes
        while piece := work.claim(size):
            started = time.perf_counter()
            kernel.run(_address(launch), workspace, piece.start, piece.stop)
            seconds = max(time.perf_counter() - started, 1e-6)
            size = int(len(piece) * _SECONDS_PER_CALL / seconds)
            if advance:
                advance(len(piece))

    def cancel() -> None:
        work.abandon()
        launch[transfer.CANCELLED] = 1

    steps = signature.program.most_steps(batch.numbers)
    share(serve, cancel, work.threads, steps * kernel.workspace_bytes <= _MOST_WORK_ON_CALLER)
