"""Describe a batch to a kernel, in the words that `lower/launch.py` lists."""

from collections.abc import Callable, Sequence
from typing import Any

from lpx._core.primitives import Array
from lpx._core.program import Batch, Program, Results, own_axes
from lpx._fused.lower.launch import SHAPE, SYMBOLS
from lpx._fused.trace.pattern import Pattern
from lpx._fused.trace.tables import look_up


def symbol_words(
    names: Sequence[str], shape: tuple[int, int], lanes: int, pattern: Pattern | None
) -> list[int]:
    (m, n), multiple = shape, max(lanes, 8)
    sizes = {"rows": m, "columns": n}
    sizes |= {"padded rows": m + -m % multiple, "padded columns": n + -n % multiple}
    values = [
        look_up(pattern, name) if pattern and name not in sizes else sizes[name] for name in names
    ]
    words = [value if isinstance(value, int) else value.ctypes.data for value in values]
    return words + [0] * (SHAPE - SYMBOLS - len(words))


def launch_words(
    program: Program,
    batch: Batch,
    symbols: list[int],
    numbers: Array,
    results: Results,
    members: Array | None,
    address: Callable[[Any], int],
) -> list[int]:
    axes = [axis - len(batch.shape) for axis, length in enumerate(batch.shape) if length != 1]
    words = [0 if members is None else address(members), 0, len(axes), *symbols]
    words += [batch.shape[axis] for axis in axes]

    def describe(array: Array, own: int) -> None:
        shape, strides = array.shape[:-own], array.strides[:-own]
        words.extend((address(array), *(0, *array.strides[-own:])[-2:]))
        words.extend(strides[a] if -a <= len(shape) and shape[a] > 1 else 0 for a in axes)

    for name, array in batch.arrays.items():
        describe(array, own_axes(name))
    first_number = address(numbers)
    for place in range(len(batch.numbers)):
        words += [first_number + place * numbers.itemsize, 0, 0, *[0] * len(axes)]
    for name in program.outputs:
        describe(results[name], 1)
    return words
