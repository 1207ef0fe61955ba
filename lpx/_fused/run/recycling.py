"""Large results and workspaces, in memory that earlier ones have given back.

Touching fresh pages can take as long as solving does, and `malloc` returns large blocks to the
system at once.
"""

import math
import sys
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

_LEAST_BYTES, MOST_SPARE_BYTES = 1 << 18, 1 << 27
MOST_BYTES = MOST_SPARE_BYTES // 2
_SIZE_CLASS_BITS = 5


def _taken(blocks: deque[Any]) -> tuple[Any, int]:
    """The oldest block, and its references. Each of its views holds one.

    Counting them needs no finaliser, in which Ctrl-C would be lost.
    """
    block = blocks.popleft()
    return block, sys.getrefcount(block)


_WITH_NO_VIEW = _taken(deque([np.empty(1)]))[1]


class _Recycler:
    def __init__(self, most_blocks: int | None) -> None:
        # Recent ones, in use or not. A thread owns one from taking it out until it has its view.
        self._blocks: deque[Any] = deque(maxlen=most_blocks)

    def _unused(self, size: int) -> Any:
        with suppress(IndexError):
            for _ in range(len(self._blocks)):
                block, references = _taken(self._blocks)
                if len(block) == size and references == _WITH_NO_VIEW:
                    return block
                self._blocks.append(block)
        return np.empty(size, np.uint8)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Any:
        size = math.prod(shape) * dtype.itemsize
        if not _LEAST_BYTES <= size <= MOST_BYTES:
            return np.empty(shape, dtype)
        # In size classes, so that a model which grows by a row finds its last block large enough.
        block = self._unused(size + -size % (1 << (size.bit_length() - _SIZE_CLASS_BITS)))
        array = block[:size].view(dtype).reshape(shape)
        self._blocks.append(block)
        with suppress(IndexError):
            while sum(map(len, list(self._blocks))) > MOST_SPARE_BYTES:
                self._blocks.popleft()
        return array


# A call has one workspace for its set-up and one for its members. A loop that changes the model's
# size must not leave more behind.
results, workspaces = _Recycler(None), _Recycler(2)
