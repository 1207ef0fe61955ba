"""Describe a batch to a kernel: its signature, and the words that `transfer` reads."""

from collections.abc import Callable
from typing import Any

from lpx._core.primitives import Array
from lpx._core.program import Batch, Program, Results, own_axes
from lpx._fused.run.compiler import Input, Signature
from lpx._fused.trace.pattern import Pattern
from lpx._fused.trace.storage import Storage


def signature_of(
    program: Program, batch: Batch, pattern: Pattern | None, lanes: int, tile: int
) -> Signature:
    # A lone member's arrays are read as lanes, so that its kernel serves batches too.
    several = batch.count > 1
    inputs = []
    for name, array in batch.arrays.items():
        is_matrix = own_axes(name) == 2
        if is_matrix:
            storage = Storage(batch.matrix_shape, pattern, widest_tile=tile)
        else:
            storage = Storage((1, array.shape[-1]))
        inputs.append(Input(name, storage, is_matrix, several and batch.is_shared(name)))
    inputs += [Input(name, Storage((1, 1)), False, True) for name in batch.numbers]
    return Signature(program, tuple(inputs), batch.dtype, len(batch.shape), lanes)


def launch_words(
    program: Program,
    batch: Batch,
    numbers: Array,
    results: Results,
    members: Array | None,
    address: Callable[[Any], int],
) -> list[int]:
    rank = len(batch.shape)
    words = [0 if members is None else address(members), 0, *batch.shape]

    def describe(array: Array, axes: int) -> None:
        leading = zip(array.shape[:-axes], array.strides, strict=False)
        strides = [0] * rank + [stride if length > 1 else 0 for length, stride in leading]
        words.extend((address(array), *(0, *array.strides[-axes:])[-2:]))
        words.extend(strides[len(strides) - rank :])

    for name, array in batch.arrays.items():
        describe(array, own_axes(name))
    first_number = address(numbers)
    for place in range(len(batch.numbers)):
        words += [first_number + place * numbers.itemsize, 0, 0, *[0] * rank]
    for name in program.outputs:
        describe(results[name], 1)
    return words
