"""Run a kernel over a batch on the processor's cores."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from lpx._core.primitives import Array
from lpx._core.program import Batch, Results
from lpx._fused.lower.launch import CANCELLED
from lpx._fused.run import cache, recycling
from lpx._fused.run.launch import address, block_size, launch_words, symbol_values
from lpx._fused.run.signature import Signature
from lpx._fused.run.threads import Work, share
from lpx._fused.trace.pattern import Pattern

CACHE_LINE = 64
# The calling thread cannot notice Ctrl-C inside a kernel, so it takes part only where a group's
# steps, times the bytes that each works on, are few.
MOST_WORK_ON_CALLER = 1 << 29
_SECONDS_PER_CALL = 0.02


def new_workspace(needed: int, kernel: cache.Kernel, symbols: list[Any]) -> tuple[Array, int]:
    """Its memory, and its aligned address."""
    size = needed + CACHE_LINE
    in_pool = 8 * symbols[kernel.symbols.index("pool")] if "pool" in kernel.symbols else 0
    # Fresh zeros cost nothing until they are touched, and much of a huge workspace never is.
    is_huge = size > recycling.MOST_BYTES
    room = (np.zeros if is_huge else recycling.workspaces.empty)((size,), np.dtype(np.uint8))
    room[: 0 if is_huge else size - in_pool] = 0
    return room, -(-address(room) // CACHE_LINE) * CACHE_LINE


def run(
    signature: Signature,
    batch: Batch,
    pattern: Pattern | None,
    results: Results,
    members: Array | None = None,
    threads: int = 1,
    advance: Callable[[int], None] | None = None,
    unfilled: tuple[str, ...] = (),
) -> None:
    """Write the results of the listed members, or of all."""
    kernel, program, shape = cache.kernel_for(signature), signature.program, batch.matrix_shape
    numbers = np.array(list(batch.numbers.values()), batch.dtype)
    count = batch.count if members is None else len(members)
    block = block_size(kernel.symbols, batch.count)
    symbols = symbol_values(kernel.symbols, batch, signature.lanes, pattern, block)
    listed = launch_words(program, batch, symbols, numbers, results, members, unfilled)
    words = np.array(listed, "i8")
    needed = kernel.workspace_bytes(launch := address(words))
    work = Work(count, signature.group * block, threads)

    # The launch holds only addresses, so each thread keeps what they point into.
    def serve(_: object = (batch, results, members, numbers, symbols, words)) -> None:
        (_room, workspace), size = new_workspace(needed, kernel, symbols), 4 * signature.group
        while piece := work.claim(size):
            started = time.perf_counter()
            kernel.run(launch, workspace, piece.start, piece.stop)
            seconds = max(time.perf_counter() - started, 1e-6)
            size = int(len(piece) * _SECONDS_PER_CALL / seconds)
            if advance:
                advance(len(piece))

    def cancel() -> None:
        work.abandon()
        words[CANCELLED] = 1

    is_brief = program.most_steps(shape, batch.numbers) * needed <= MOST_WORK_ON_CALLER
    share(serve, cancel, work.threads, is_brief)
