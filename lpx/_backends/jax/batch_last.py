"""JAX's primitives for small problems, with the batch as each array's last axis.

XLA vectorises along the last axis, which a small member's own vectors would leave mostly empty.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp

from lpx._backends.jax.loops import MaskedLoops, of_one_batch
from lpx._backends.jax.ops import JaxOps
from lpx._core.primitives import Array, Factor, Matrix
from lpx._core.program import Batch, Program, Results

_MOST_ENTRIES = 400
_MOST_UNROLLED_COLUMNS = 32
# XLA compiles two kernels for a longer reduction.
_MOST_IN_ONE_KERNEL = 32


def suits_batch_last(batch: Batch) -> bool:
    m, n = batch.matrix_shape
    return m * n <= _MOST_ENTRIES


def _lifted(function: Callable[..., Array], reflected: bool = False) -> Callable[..., BatchLast]:
    def lifted(*operands: Any) -> BatchLast:
        arrays = [v.array if isinstance(v, BatchLast) else v for v in operands]
        return BatchLast(function(*(arrays[::-1] if reflected else arrays)))

    return lifted


@partial(jax.tree_util.register_dataclass, data_fields=["array"], meta_fields=[])
@dataclass(eq=False)
class BatchLast:
    """A vector `(size, members)`, which shows the algorithms its own axis only."""

    array: Array

    @property
    def shape(self) -> tuple[int]:
        return (self.array.shape[0],)

    def __getitem__(self, key: tuple[Any, slice]) -> BatchLast:
        return BatchLast(self.array[key[1]])


for _name in ("add", "sub", "mul", "truediv"):
    setattr(BatchLast, f"__r{_name}__", _lifted(getattr(operator, _name), reflected=True))
for _name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "lt",
    "le",
    "gt",
    "ge",
    "eq",
    "ne",
    "and",
    "or",
    "neg",
    "invert",
):
    setattr(BatchLast, f"__{_name}__", _lifted(getattr(operator, f"__{_name}__")))


def _reduction(combine: Any, name: str) -> Callable[..., BatchLast]:
    def reduced(vector: BatchLast, **_: Any) -> BatchLast:
        array = vector.array
        if _MOST_IN_ONE_KERNEL < len(array) <= 2 * _MOST_IN_ONE_KERNEL:
            half, odd = divmod(len(array), 2)
            # Of an odd number, the middle one is taken twice, which only a sum minds.
            last = jnp.pad(array[-half:], ((odd, 0), (0, 0))) if name == "sum" else array[half:]
            array = combine(array[: half + odd], last)
        return BatchLast(getattr(jnp, name)(array, axis=0, keepdims=True))

    return reduced


def _broadcast_to(vector: BatchLast, shape: tuple[int]) -> BatchLast:
    return BatchLast(jnp.broadcast_to(vector.array, (*shape, vector.array.shape[1])))


_ELEMENTWISE = ("abs", "sqrt", "exp", "log", "isfinite", "where", "maximum", "minimum")
_COMBINING = {"sum": jnp.add, "max": jnp.maximum, "min": jnp.minimum}
_COMBINING |= {"any": jnp.logical_or, "all": jnp.logical_and}
_NAMESPACE = SimpleNamespace(
    broadcast_to=_broadcast_to,
    **{name: _lifted(getattr(jnp, name)) for name in _ELEMENTWISE},
    **{name: _reduction(combine, name) for name, combine in _COMBINING.items()},
)


def _sum_of_products(first: Array, second: Array) -> Array:
    """Over the second last axis."""
    return jnp.sum(first * second, axis=-2)


def _gram(matrix: Array, weights: Array, on_cpu: bool) -> Array:
    weighted, columns = (matrix * weights)[:, None], matrix.shape[1]
    # On a GPU, each column would be a launch of its own.
    if columns > _MOST_UNROLLED_COLUMNS or not on_cpu:
        return _sum_of_products(weighted, matrix)
    return reduce(operator.add, (weighted[..., j, :] * matrix[:, j] for j in range(columns)))


@dataclass
class BatchLastMatrix(Matrix):
    """Its values are `(rows, columns, members)`."""

    values: BatchLast
    xp: BatchLastOps

    def _with(self, array: Array) -> Matrix:
        return self.with_values(BatchLast(array))

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.array.shape[:2]

    @property
    def T(self) -> Matrix:
        return self._with(self.values.array.swapaxes(0, 1))

    def __matmul__(self, vector: BatchLast) -> BatchLast:
        return BatchLast(_sum_of_products(self.values.array, vector.array))

    def __abs__(self) -> Matrix:
        return self._with(jnp.abs(self.values.array))

    def nonzero(self) -> Matrix:
        return self._with((self.values.array != 0).astype(self.xp.dtype))

    def scaled(self, rows: BatchLast, columns: BatchLast) -> Matrix:
        return self._with(self.values.array * rows.array[:, None] * columns.array)

    def sifted(self, rows: BatchLast, columns: BatchLast) -> Matrix:
        size = jnp.abs(self.values.array)
        return self._with(jnp.where((size > rows.array[:, None]) | (size > columns.array), size, 0))

    def patched(self, rows: BatchLast, columns: BatchLast, values: BatchLast) -> Matrix:
        operands = (jnp.moveaxis(v.array, -1, 0) for v in (self.values, rows, columns, values))
        return self._with(jnp.moveaxis(self.xp.plain.with_entries(*operands), 0, -1))

    def dense(self) -> Matrix:
        return self

    def row(self, index: BatchLast) -> BatchLast:
        return BatchLast(self.rows_at(index).values.array[0])

    def rows_at(self, indices: BatchLast) -> Matrix:
        return self._with(_take(self.values.array, indices.array[:, None]))

    def minus_outer(self, column: BatchLast, row: BatchLast) -> Matrix:
        return self._with(self.values.array - column.array[:, None] * row.array)

    def factor_gram(self, weights: Array, diagonal: Array) -> Factor:
        xp = self.xp
        gram = _gram(self.values.array, xp.array(weights).array, xp.on_cpu)
        lower, inverses = xp.plain.inverse_factor(gram, xp.array(diagonal).array)

        def solve(rhs: BatchLast) -> BatchLast:
            return BatchLast(
                _sum_of_products(
                    lower.swapaxes(0, 1), inverses * _sum_of_products(lower, rhs.array)
                )
            )

        return Factor(solve, xp.every(BatchLast(inverses > 0)))


def _take(array: Array, indices: Array) -> Array:
    return jnp.take_along_axis(
        array,
        jnp.where(indices > 0, jnp.minimum(indices, len(array) - 1), 0).astype(jnp.int32),
        axis=0,
    )


class BatchLastOps(MaskedLoops):
    def __init__(self, plain: JaxOps, on_cpu: bool) -> None:
        super().__init__(_NAMESPACE, plain.dtype, plain.eps)
        self.plain, self.on_cpu = plain, on_cpu

    def full(self, size: int, value: float | bool) -> BatchLast:
        return BatchLast(self.plain.full(size, value).T)

    def arange(self, size: int) -> BatchLast:
        return BatchLast(self.plain.arange(size).T)

    def concat(self, vectors: Sequence[BatchLast]) -> BatchLast:
        count = max(vector.array.shape[1] for vector in vectors)
        return BatchLast(
            jnp.concatenate([jnp.broadcast_to(v.array, (*v.shape, count)) for v in vectors])
        )

    def take(self, vector: BatchLast, indices: BatchLast) -> BatchLast:
        return BatchLast(_take(vector.array, indices.array))

    def placed(self, values: BatchLast, places: BatchLast) -> BatchLast:
        return BatchLast(jnp.take_along_axis(values.array, jnp.argsort(places.array, axis=0), 0))

    def running_total(self, vector: BatchLast) -> BatchLast:
        return BatchLast(jnp.cumsum(vector.array, axis=0))

    def _alike(self, arrays: list[Array]) -> list[Array]:
        return of_one_batch(arrays, -1)

    def run_on(self, program: Program, part: Batch, count: int) -> Results:
        own = part.arrays | {name: self.plain.array(value) for name, value in part.numbers.items()}
        inputs: dict[str, Any] = {
            name: BatchLast(jnp.moveaxis(v, 0, -1)) for name, v in own.items()
        }
        results = program(self, inputs | {"A": BatchLastMatrix(inputs["A"], self)})
        return {
            name: jnp.broadcast_to(self.array(results[name]).array.T, (count, size))
            for name, size in part.sized(program.outputs).items()
        }
