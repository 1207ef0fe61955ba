"""The values of CVXPY's `CallbackParam`, which is a function of other parameters, for each member.

A callback is plain Python that reads `.value`. While it runs, the parameters that were given values
answer with one member's, to this thread alone, and note that they were read.
"""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

from lpx._core.libraries import is_varied, readable, to_numpy
from lpx._core.primitives import Array


class _Member:
    """The place in the batch that callbacks see, and the parameters that they have read."""

    def __init__(self, arrays: Mapping[int, Array]) -> None:
        self.arrays, self.place = arrays, ()
        self.read: dict[int, Any] = {}
        self.batches: set[tuple[int, ...]] = set()

    def value_of(self, parameter: Any) -> Any:
        if parameter.id not in self.read:
            if (array := readable(given := self.arrays[parameter.id])) is None or is_varied(given):
                raise TypeError(
                    f"a CallbackParam reads {parameter.name()}, whose value is traced, lazy or "
                    "being differentiated. Compute the CallbackParam's values, and pass them too."
                )
            self.read[parameter.id] = np.asarray(to_numpy(array), float)
        values = self.read[parameter.id]
        self.batches.add(batch := values.shape[: values.ndim - parameter.ndim])
        at = ((0,) * len(batch) + self.place)[len(self.place) :]
        return np.array(values[tuple(k % length for k, length in zip(at, batch, strict=True))])


_member: ContextVar[_Member | None] = ContextVar("lpx's member", default=None)
_lock = threading.RLock()


@cache
def _watched(kind: Any) -> type:
    def value(parameter: Any) -> Any:
        member = _member.get()
        return kind.value.fget(parameter) if member is None else member.value_of(parameter)

    def value_sparse(parameter: Any) -> Any:
        from scipy.sparse import coo_array

        if _member.get() is None:
            return kind.value_sparse.fget(parameter)
        places = parameter.sparse_idx
        return coo_array((value(parameter)[places], places), parameter.shape)

    getters = {"value": value, "value_sparse": value_sparse}
    properties = {name: getattr(kind, name).getter(getter) for name, getter in getters.items()}
    return type(kind.__name__, (kind,), properties)


@contextmanager
def _watching(parameters: list[Any], member: _Member) -> Iterator[None]:
    with _lock:
        kinds: list[Any] = list(map(type, parameters))
        token = _member.set(member)
        try:
            for parameter, kind in zip(parameters, kinds, strict=True):
                parameter.__class__ = _watched(kind)
            yield
        finally:
            for parameter, kind in zip(parameters, kinds, strict=True):
                parameter.__class__ = kind
            _member.reset(token)


def computed(callback: Any, given: list[Any], arrays: Mapping[int, Array]) -> tuple[Any, set[int]]:
    """Its values, with the batch axes of the parameters that it reads, and their ids."""
    member, shape = _Member(arrays), None
    with _watching(given, member):
        # A branch may read a further parameter, with further axes, only for some member.
        while shape != (shape := np.broadcast_shapes(*member.batches)):
            values = np.empty((*shape, *callback.shape))
            for member.place in np.ndindex(shape):
                values[member.place] = to_numpy(callback.value)
    return values, set(member.read)
