"""A launch of one member that is kept between calls, with all that its workspace has learnt."""

import numpy as np

from lpx._core.program import Batch, Results
from lpx._fused.lower.launch import CANCELLED
from lpx._fused.run import cache
from lpx._fused.run.cpu import new_workspace
from lpx._fused.run.launch import address, launch_words, symbol_values
from lpx._fused.run.signature import Signature
from lpx._fused.run.threads import share
from lpx._fused.trace.pattern import Pattern


class KeptLaunch:
    """Between runs, the caller may write into the batch's arrays that the kernel does not share."""

    def __init__(self, signature: Signature, batch: Batch, pattern: Pattern | None) -> None:
        self._kernel = kernel = cache.kernel_for(signature)
        sizes = batch.sized(signature.program.outputs)
        self._results = results = {
            name: np.zeros(size, batch.dtype) for name, size in sizes.items()
        }
        numbers = np.array([*batch.numbers.values()], batch.dtype)
        symbols = symbol_values(kernel.symbols, batch, signature.lanes, pattern)
        words = launch_words(signature.program, batch, symbols, numbers, results)
        self._words = np.array(words, "i8")
        launch = address(self._words)
        room, workspace = new_workspace(kernel.workspace_bytes(launch), kernel, symbols)
        self._arguments = launch, workspace, 0, 1
        # The launch holds only addresses.
        self._kept = batch, numbers, symbols, room

    def run(self, is_brief: bool) -> Results:
        """The next run writes over the results.

        Only a long run heeds Ctrl-C, after which this launch must not be used again.
        """
        if is_brief:
            self._kernel.run(*self._arguments)
        else:
            share(lambda: self._kernel.run(*self._arguments), self._cancel, 1, False)
        return self._results

    def _cancel(self) -> None:
        self._words[CANCELLED] = 1
