"""Describe a batch to a kernel, in the words that `lower/launch.py` lists."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lpx._core.coo import CooMatrix
from lpx._core.primitives import Array
from lpx._core.program import Batch, Program, Results, own_axes
from lpx._core.sizes import shortened
from lpx._fused.language import as_word
from lpx._fused.lower.launch import ARRAY_HEADER, SHAPE, SYMBOLS
from lpx._fused.lu.pool import pool_bytes
from lpx._fused.run.sparse import routines
from lpx._fused.run.sparse.tables import look_up
from lpx._fused.tableau_pool import room_for
from lpx._fused.trace.pattern import Pattern

_BLOCKS, _LEAST_BLOCK = 8, 16
# A pool of tableaus is slower to fill than one of sparse bases, and its members are quicker.
_MOST_BLOCK = {"lu": 256, "tableau pool": 2048}
# The pilot is one member in so many.
_PILOT_SPACING, _MOST_IN_PILOT = 32, 64


@dataclass(frozen=True)
class InBuffer:
    """The address of a buffer that is known only by its number until the launch, plus an offset."""

    number: int
    offset: int = 0

    def __add__(self, offset: int) -> "InBuffer":
        return InBuffer(self.number, self.offset + offset)


class View(NamedTuple):
    """What a launch needs of an array of any library. Its strides are in bytes."""

    address: int | InBuffer
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @classmethod
    def contiguous(cls, address: int | InBuffer, shape: tuple[int, ...], itemsize: int) -> "View":
        return cls(
            address, shape, tuple(itemsize * math.prod(shape[k + 1 :]) for k in range(len(shape)))
        )


def address(array: Array) -> Any:
    return array.address if isinstance(array, View) else as_word(array)


def block_size(names: Sequence[str], count: int) -> int:
    """Members learn from the earlier ones of their block, which threads therefore do not split."""
    most = max(_MOST_BLOCK.get(name, 1) for name in names) if "block" in names else 1
    return min(max(count // _BLOCKS, _LEAST_BLOCK), most)


def symbol_values(
    names: Sequence[str], batch: Batch, lanes: int, pattern: Pattern | None, block: int = 0
) -> list[Any]:
    """An integer for each size, and an array for each table."""
    sizes, multiple = batch.sizes | {"shortened": shortened(batch.matrix_shape)}, max(lanes, 8)
    sizes |= {f"padded {name}": size + -size % multiple for name, size in sizes.items()}
    sizes["listed"] = int(isinstance(batch.arrays["A"], CooMatrix))
    if pattern and "lu" in names:
        sizes["pool"] = pool_bytes(*pattern.shape, pattern.count) // 8 + 1
    pilot = min(batch.count // _PILOT_SPACING, _MOST_IN_PILOT) if block else 0
    sizes |= {"pilot": pilot, "pilot's spacing": batch.count // max(pilot, 1)}
    sizes |= {"block": block, "known tableaus": room_for(*batch.matrix_shape)}
    for library in routines.LIBRARIES.keys() & names:
        sizes[library] = routines.addresses(library, batch.dtype.name)
    values = [
        look_up(pattern, name) if pattern and name not in sizes else sizes[name] for name in names
    ]
    return values + [0] * (SHAPE - SYMBOLS - len(values))


def with_views(
    batch: Batch, symbols: list[Any], view_of: Callable[[Array], View]
) -> tuple[Batch, list[Any]]:
    """For a launch that cannot take the addresses of NumPy's arrays as they are."""

    def viewed(value: Any) -> Any:
        if isinstance(value, CooMatrix):
            return replace(value, values=view_of(value.values))
        return view_of(value) if isinstance(value, np.ndarray) else value

    arrays = {name: viewed(array) for name, array in batch.arrays.items()}
    return batch.including(arrays), list(map(viewed, symbols))


def launch_words(
    program: Program,
    batch: Batch,
    symbols: list[Any],
    numbers: Array,
    results: Results,
    members: Array | None = None,
    unfilled: tuple[str, ...] = (),
) -> list[Any]:
    """Each array is NumPy's or a `View`."""
    axes = [axis - len(batch.shape) for axis, length in enumerate(batch.shape) if length != 1]
    words = [0 if members is None else address(members), 0, len(axes)]
    words += [value if isinstance(value, int) else address(value) for value in symbols]
    words += [batch.shape[axis] for axis in axes]

    def describe(array: Array, own: int, is_unfilled: bool = False) -> None:
        if array is None:
            words.extend([0] * (ARRAY_HEADER + len(axes)))
            return
        if isinstance(array, CooMatrix):
            array, own = array.values, 1
        shape, strides = array.shape[:-own], array.strides[:-own]
        words.extend((address(array), *(int(is_unfilled), *array.strides[-own:])[-2:]))
        words.extend(strides[a] if -a <= len(shape) and shape[a] > 1 else 0 for a in axes)

    for name, array in batch.arrays.items():
        describe(array, own_axes(name))
    first_number = address(numbers)
    for place in range(len(batch.numbers)):
        words += [first_number + place * numbers.strides[0], 0, 0, *[0] * len(axes)]
    for name in program.outputs:
        describe(results.get(name), 1, name in unfilled)
    return words
