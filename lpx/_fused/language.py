"""All that the plain loops may use, besides numbers, `abs`, `min`, `max`, `range` and each other.

Nothing is freed, and new memory holds anything. As Python it holds None, so reading it fails.
"""

import ctypes
import os
from functools import cache
from typing import Any, Protocol, TypeVar, get_type_hints

import numpy as np

Kind = TypeVar("Kind", bound="Record")


@cache
def has_source() -> bool:
    """The loops are compiled from their source, which a frozen program may lack."""
    return __file__.endswith(".py") and os.path.isfile(__file__)


class Ints(Protocol):
    """Of 32 bits."""

    def __getitem__(self, at: int, /) -> int: ...
    def __setitem__(self, at: int, value: int, /) -> None: ...


class Floats(Protocol):
    def __getitem__(self, at: int, /) -> float: ...
    def __setitem__(self, at: int, value: float, /) -> None: ...


class Record:
    """Its annotations are its fields. A field that is a record is a part of it."""

    def __init__(self, **fields: Any) -> None:
        for name, kind in type(self).__annotations__.items():
            setattr(self, name, kind() if is_record(kind) else fields.get(name))


def is_record(kind: Any) -> bool:
    return type(kind) is type and issubclass(kind, Record)


def words_in(kind: Any) -> int:
    return sum(map(words_in, get_type_hints(kind).values())) if is_record(kind) else 1


def as_word(value: Any) -> int:
    """An array's address, or an integer."""
    if not isinstance(value, np.ndarray):
        return value
    # NumPy's own way takes five times as long, and a small solve asks a hundred times.
    if value.size and value.flags.carray:
        return ctypes.addressof(ctypes.c_char.from_buffer(value))  # type: ignore[arg-type]
    return value.ctypes.data


def as_words(record: Record) -> Any:
    """As machine code reads it. Its fields are integers, and NumPy's arrays that it must keep."""
    fields = (getattr(record, name) for name in type(record).__annotations__)
    return np.array([*map(as_word, fields)], np.int64)


class Arena(Record):
    """The addresses of its first free byte, and of its end."""

    top: int
    end: int


def reserve(arena: Arena, size: int) -> int:
    start = arena.top
    arena.top += (size + 63) // 64 * 64
    return start


def _blank(arena: Arena, count: int, itemsize: int) -> Any:
    reserve(arena, int(count) * itemsize)
    assert arena.top <= arena.end
    return [None] * count


def ints(arena: Arena, count: int) -> Ints:
    return _blank(arena, count, 4)


def floats(arena: Arena, count: int) -> Floats:
    return _blank(arena, count, 8)


def records(arena: Arena, count: int, kind: type[Kind]) -> list[Kind]:
    return [kind() for _ in _blank(arena, count, 8 * words_in(kind))]


def after(array: Floats, count: int) -> Floats:
    """The same memory, without its first entries. As Python, it must be NumPy's."""
    return array[count:]  # type: ignore[index, return-value]


def wide_range(stop: int) -> range:
    """For a loop that is worth vectorising. Its trips and its sums may be taken in any order."""
    return range(stop)


def fill(array: Ints, count: int, value: int) -> None:
    for k in wide_range(count):
        array[k] = value


def clear(array: Floats, count: int) -> None:
    for k in wide_range(count):
        array[k] = 0.0
