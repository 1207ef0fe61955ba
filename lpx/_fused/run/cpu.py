"""Run a kernel over a batch on the processor's cores."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from lpx._core.primitives import Array
from lpx._core.program import Batch, Program, Results
from lpx._fused.lower import transfer
from lpx._fused.run import cache
from lpx._fused.run.compiler import Signature, host
from lpx._fused.run.launch import launch_words, signature_of
from lpx._fused.run.threads import Work, share
from lpx._fused.trace.pattern import Pattern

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


class _Launch:
    """A kernel, and the arrays that it is to work on."""

    def __init__(
        self, signature: Signature, batch: Batch, results: Results, members: Array | None
    ) -> None:
        self.kernel = cache.kernel_for(signature)
        self._numbers = np.array(list(batch.numbers.values()), batch.dtype)
        words = launch_words(signature.program, batch, self._numbers, results, members, _address)
        self.words = np.array(words, np.int64)
        steps = signature.program.most_steps(batch.numbers)
        self.is_brief = steps * self.kernel.workspace_bytes <= _MOST_WORK_ON_CALLER

    def with_workspace(self) -> Callable[[int, int], None]:
        """A function that solves a range of members, for one thread."""
        room = np.empty(self.kernel.workspace_bytes + _CACHE_LINE, np.uint8)
        addresses = _address(self.words), -(-_address(room) // _CACHE_LINE) * _CACHE_LINE

        def solve(start: int, stop: int, kept_alive: Array = room) -> None:
            self.kernel.run(*addresses, start, stop)

        return solve


def launcher(signature: Signature, batch: Batch, results: Results) -> Callable[[], None]:
    """A function that solves one member, as its arrays then stand."""
    launch = _Launch(signature, batch, results, None)
    if launch.is_brief:
        return partial(launch.with_workspace(), 0, 1)
    return partial(run, signature, batch, results, None, 1, None)


def run(
    signature: Signature,
    batch: Batch,
    results: Results,
    members: Array | None,
    threads: int,
    advance: Callable[[int], None] | None,
) -> None:
    """Write the results of the listed members, or of all."""
    launch = _Launch(signature, batch, results, members)
    work = Work(batch.count if members is None else len(members), signature.lanes, threads)

    def serve() -> None:
        solve, size = launch.with_workspace(), 4 * signature.lanes
        while piece := work.claim(size):
            started = time.perf_counter()
            solve(piece.start, piece.stop)
            seconds = max(time.perf_counter() - started, 1e-6)
            size = int(len(piece) * _SECONDS_PER_CALL / seconds)
            if advance:
                advance(len(piece))

    def cancel() -> None:
        work.abandon()
        launch.words[transfer.CANCELLED] = 1

    share(serve, cancel, work.threads, launch.is_brief)
