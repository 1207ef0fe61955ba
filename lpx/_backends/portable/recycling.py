"""Large result arrays, in memory that earlier results have given back.

Touching fresh pages can take as long as solving does, and `malloc` returns large blocks to the
system at once.
"""

import math
from collections import deque
from typing import Any

import numpy as np

_LEAST_BYTES, MOST_SPARE_BYTES = 1 << 18, 1 << 27
# No lock guards it, since a finaliser may run at any point. Each operation on it is atomic.
_spare: deque[Any] = deque()


class _Lease:
    """The base of an array and of all its views."""

    def __init__(self, block: Any, shape: tuple[int, ...], dtype: Any) -> None:
        self._block, self._give_back = block, _spare.append
        self.__array_interface__ = block.view(dtype).reshape(shape).__array_interface__

    def __del__(self) -> None:
        self._give_back(self._block)
        if _trim is not None:
            _trim()


def _taken() -> Any:
    try:
        return _spare.popleft()
    except IndexError:
        return None


def _trim() -> None:
    while sum(map(len, list(_spare))) > MOST_SPARE_BYTES:
        _taken()


def empty(shape: tuple[int, ...], dtype: Any) -> Any:
    size = math.prod(shape) * dtype.itemsize
    if not _LEAST_BYTES <= size <= MOST_SPARE_BYTES // 2:
        return np.empty(shape, dtype)
    for _ in range(len(_spare)):
        if (block := _taken()) is not None:
            if len(block) == size:
                return np.asarray(_Lease(block, shape, dtype))
            _spare.append(block)
    return np.asarray(_Lease(np.empty(size, np.uint8), shape, dtype))
