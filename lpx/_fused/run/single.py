"""Solve small single problems with little Python around its kernels.

A problem's inputs and results share one buffer. Every word of a launch is then linear in the
matrix's shape and the buffer's address, so one product describes the problem, whatever its shape.
"""

import ctypes
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from lpx._core.primitives import Array
from lpx._core.program import Program, Results, all_outputs, own_axes
from lpx._core.sizes import COLUMNS, ROWS, Length, Size
from lpx._fused.lower.launch import SHAPE, SYMBOLS
from lpx._fused.run import cache as kernels
from lpx._fused.run.cpu import CACHE_LINE
from lpx._fused.run.processor import host
from lpx._fused.run.signature import Signature

_TERMS = [(), ("rows",), ("columns",), ("columns", "rows"), ("padded rows",), ("padded columns",)]
_TERMS += [("buffer",)]
_BUFFER = Size.named("buffer")


def _coefficients(lengths: list[Length]) -> Array:
    terms: list[dict[Any, int]] = [
        dict(v.terms) if isinstance(v, Size) else {(): v} for v in lengths
    ]
    return np.array([[own.get(term, 0) for term in _TERMS] for own in terms], np.int64)


def _address(array: Array) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array))


def _launch(kernel: kernels.Kernel, launch: int) -> None:
    room = np.zeros(kernel.workspace_bytes(launch) + CACHE_LINE, np.uint8)
    kernel.run(launch, -(-_address(room) // CACHE_LINE) * CACHE_LINE, 0, 1)


class _Stage(NamedTuple):
    kernel: kernels.Kernel
    words: Array


class Layout(NamedTuple):
    """A launch, and the parts of the buffer that its words point into."""

    kernel: kernels.Kernel
    words: Array
    inputs: Results
    results: Results


class Packing:
    """How a plan's problems lie in a buffer: the arrays, the numbers, and then the results."""

    def __init__(
        self,
        programs: tuple[Program, ...],
        arrays: tuple[str, ...],
        numbers: tuple[str, ...],
        dtype: Any,
        tall: bool,
    ) -> None:
        self._arrays, self._numbers, self._dtype, self._tall = arrays, numbers, dtype, tall
        self._lanes = host().vector_bytes // dtype.itemsize
        self.multiple = max(self._lanes, 8)
        self._first, self._outputs = programs[0], all_outputs(programs)
        lengths = {
            k: ROWS * COLUMNS if own_axes(k) == 2 else self._first.length_of(k) for k in arrays
        }
        lengths |= dict.fromkeys(numbers, 1) | self._outputs
        self.lengths, edges = lengths, list(accumulate(lengths.values(), initial=0))
        self._starts, self._edges = dict(zip(lengths, edges, strict=False)), _coefficients(edges)
        self._stages: dict[int, _Stage] = {}

    def _stage(self, program: Program) -> _Stage:
        names = (*self._arrays, *program.reads, *self._numbers)
        signature = Signature(
            program, names, self._numbers, self._dtype, self._lanes, False, self._tall
        )
        kernel, itemsize = kernels.kernel_for(signature), self._dtype.itemsize
        words: list[Length] = [0] * SHAPE
        words[SYMBOLS : SYMBOLS + len(kernel.symbols)] = map(Size.named, kernel.symbols)
        for name in (*names, *program.outputs):
            down = itemsize * COLUMNS if own_axes(name) == 2 else 0
            words += [_BUFFER + itemsize * self._starts[name], down, itemsize]
        stage = self._stages[id(program)] = _Stage(kernel, _coefficients(words))
        return stage

    def _terms(self, m: int, n: int) -> tuple[int, ...]:
        return 1, m, n, m * n, m + -m % self.multiple, n + -n % self.multiple, 0

    def filled(
        self, shape: tuple[int, int], inputs: Iterable[Array | float]
    ) -> tuple[Callable[[Program], None], Results]:
        """A function that runs one of the programs, and the results that it writes.

        The inputs are the arrays, with the matrix flat, and then the numbers. Each may be a float.
        """
        terms = np.array(self._terms(*shape))
        edges = self._edges.dot(terms).tolist()
        buffer = np.zeros(edges[-1], self._dtype)
        terms[-1] = _address(buffer)
        for values, start, stop in zip(inputs, edges, edges[1:], strict=False):
            buffer[start:stop] = values
        edges = edges[-1 - len(self._outputs) :]

        def run(program: Program) -> None:
            kernel, coefficients = self._stages.get(id(program)) or self._stage(program)
            words = coefficients.dot(terms)
            _launch(kernel, _address(words))

        spans = zip(self._outputs, edges, edges[1:], strict=False)
        return run, {name: buffer[start:stop] for name, start, stop in spans}

    def laid_out(self, shape: tuple[int, int]) -> Layout:
        """For the first program."""
        terms = np.array(self._terms(*shape))
        edges = self._edges.dot(terms).tolist()
        buffer = np.zeros(edges[-1], self._dtype)
        terms[-1] = _address(buffer)
        kernel, coefficients = self._stages.get(id(self._first)) or self._stage(self._first)
        spans = zip(self.lengths, pairwise(edges), strict=True)
        inputs = {name: buffer[start:stop] for name, (start, stop) in spans}
        results = {name: inputs.pop(name) for name in self._outputs}
        return Layout(kernel, coefficients.dot(terms), inputs, results)

    def run_first(
        self, shapes: Sequence[tuple[int, int]], inputs: Iterable[Iterable[Array | float]]
    ) -> tuple[list[Results], Results]:
        """The first program on several problems, whose launches are all worked out at once.

        It gives each one's results, and each result's first entry for them all.
        """
        terms = np.array([self._terms(*shape) for shape in shapes])
        edges = terms @ self._edges.T
        origins = np.cumsum(edges[:, -1]) - edges[:, -1]
        edges += origins[:, None]
        buffer = np.zeros(edges[-1, -1], self._dtype)
        terms[:, -1] = _address(buffer) + buffer.itemsize * origins
        for own, places in zip(inputs, edges.tolist(), strict=True):
            for values, (start, stop) in zip(own, pairwise(places), strict=False):
                buffer[start:stop] = values

        kernel, coefficients = self._stages.get(id(self._first)) or self._stage(self._first)
        words = np.ascontiguousarray(terms @ coefficients.T)
        for launch in range(first := _address(words), first + words.nbytes, words.strides[0]):
            _launch(kernel, launch)

        edges, each = edges[:, -1 - len(self._outputs) :], []
        for origin, places in zip(
            edges[:, 0].tolist(), (edges - edges[:, :1]).tolist(), strict=True
        ):
            # A copy, so that one solution does not keep the others' memory.
            kept = buffer[origin : origin + places[-1]].copy()
            spans = zip(self._outputs, places, places[1:], strict=False)
            each.append({name: kept[start:stop] for name, start, stop in spans})
        return each, dict(zip(self._outputs, buffer[edges[:, :-1].T], strict=True))


_packings: dict[Any, tuple[Packing, tuple[Program, ...]]] = {}


def packing_for(programs: tuple[Program, ...], *layout: Any) -> Packing:
    # Hashing the programs would be slow. They are kept here, so their identity is not reused.
    if (found := _packings.get(key := (id(programs), layout))) is None:
        if len(_packings) > kernels.CAPACITY:
            _packings.clear()
        found = _packings[key] = Packing(programs, *layout), programs
    return found[0]
