"""The primitives in plain Array API calls. Each library replaces those that it does better.

Every array has one batch axis, of length one if the members share it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpx._core.patching import with_entries
from lpx._core.primitives import DIAGONAL_SHIFT, Array, Factor, Mask, Matrix, Ops
from lpx._core.program import Batch, Program, Results


@dataclass
class DenseMatrix(Matrix):
    values: Array
    xp: ArrayOps

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[-2], self.values.shape[-1]

    @property
    def T(self) -> Matrix:
        return self.with_values(self.values.mT)

    def __abs__(self) -> Matrix:
        return self.with_values(self.xp.abs(self.values))

    def nonzero(self) -> Matrix:
        return self.with_values(self.xp.as_float(self.values != 0))

    def __matmul__(self, vector: Array) -> Array:
        return self.xp.product(self.values, self.xp.spread(vector, self.shape[1]))

    def scaled(self, rows: Array, columns: Array) -> Matrix:
        return self.with_values(self.values * rows[..., None] * columns[..., None, :])

    def sifted(self, rows: Array, columns: Array) -> Matrix:
        size = self.xp.abs(self.values)
        kept = (size > rows[..., None]) | (size > columns[..., None, :])
        return self.with_values(self.xp.where(kept, size, 0.0))

    def patched(self, rows: Array, columns: Array, values: Array) -> Matrix:
        return self.with_values(self.xp.with_entries(self.values, rows, columns, values))

    def dense(self) -> Matrix:
        return self

    def row(self, index: Array) -> Array:
        return self.rows_at(index).values[:, 0, :]

    def rows_at(self, indices: Array) -> Matrix:
        return self.with_values(
            self.xp.rows(self.values, self.xp.positions(indices, self.shape[0]))
        )

    def minus_outer(self, column: Array, row: Array) -> Matrix:
        return self.with_values(self.xp.subtract_outer(self.values, column, row))

    def factor_gram(self, weights: Array, diagonal: Array) -> Factor:
        xp, (m, n) = self.xp, self.shape
        return xp.factor(xp.gram(self.values, xp.spread(weights, n)), xp.spread(diagonal, m))


def quiet_arithmetic() -> Any:
    """Masked entries and failed members compute with NaN and infinity on purpose."""
    return np.errstate(all="ignore")


def working_floats(batch: Batch) -> int:
    """About how many floats a member keeps alive while it is being solved."""
    m, n = batch.matrix_shape
    return 4 * m * n + 4 * min(m, n) ** 2 + 60 * (m + n)


def members_that_fit(batch: Batch, free_bytes: int) -> int:
    """In half of a GPU's free memory. Libraries' batched routines have failed past 65,535."""
    return max(1, min(65_535, free_bytes // (2 * working_floats(batch) * batch.dtype.itemsize)))


class ArrayOps(Ops):
    def __init__(self, namespace: Any, dtype: Any, device: Any) -> None:
        super().__init__(namespace, dtype, float(namespace.finfo(dtype).eps))
        self.device = device
        self._constants: dict[tuple[int, str], Array] = {}

    def full(self, size: int, value: float | bool) -> Array:
        key = size, repr(value)
        if key not in self._constants:
            self._constants[key] = self._filled(size, value)
        return self._constants[key]

    def _filled(self, size: int, value: float | bool) -> Array:
        dtype = self.namespace.bool if isinstance(value, bool) else self.dtype
        return self.namespace.full((1, size), value, dtype=dtype, device=self.device)

    def zeros(self, count: int, size: int) -> Array:
        return self.namespace.zeros((count, size), dtype=self.dtype, device=self.device)

    def arange(self, size: int) -> Array:
        return self.namespace.arange(size, dtype=self.dtype, device=self.device)[None, :]

    def _aligned(self, arrays: Sequence[Array]) -> list[Array]:
        count = max(array.shape[0] for array in arrays)
        return [self.namespace.broadcast_to(array, (count, *array.shape[1:])) for array in arrays]

    def concat(self, vectors: Sequence[Array]) -> Array:
        return self.namespace.concat(self._aligned(vectors), axis=-1)

    def positions(self, indices: Array, size: int) -> Array:
        return self.as_indices(self.minimum(self.where(indices > 0, indices, 0.0), size - 1.0))

    def take(self, vector: Array, indices: Array) -> Array:
        vector, indices = self._aligned([vector, self.positions(indices, vector.shape[-1])])
        return self.namespace.take_along_axis(vector, indices, axis=-1)

    def placed(self, values: Array, places: Array) -> Array:
        values, order = self._aligned([values, self.namespace.argsort(places, axis=-1)])
        return self.namespace.take_along_axis(values, order, axis=-1)

    def running_total(self, vector: Array) -> Array:
        return self.namespace.cumulative_sum(vector, axis=-1)

    def rows(self, matrix: Array, positions: Array) -> Array:
        matrix, positions = self._aligned([matrix, positions[..., None]])
        positions = self.namespace.broadcast_to(positions, (*positions.shape[:2], matrix.shape[2]))
        return self.namespace.take_along_axis(matrix, positions, axis=1)

    def with_entries(self, matrix: Array, rows: Array, columns: Array, values: Array) -> Array:
        places = self.as_indices(rows[0, :]) * matrix.shape[-1] + self.as_indices(columns[0, :])
        return with_entries(self.namespace, matrix, places, values, self.device)

    def subtract_outer(self, matrix: Array, column: Array, row: Array) -> Array:
        return matrix - column[..., None] * row[:, None, :]

    def members(self, array: Array, indices: Array) -> Array:
        return array if array.shape[0] == 1 else self.namespace.take(array, indices, axis=0)

    def member_values(self, batch: Batch, name: str, members: Array) -> Array:
        """One array's values for the numbered members of the batch."""
        position, stride, leading = members, 1, batch.leading_shape(name)
        if leading == batch.shape:
            stride = batch.count
        else:
            position, rest = members * 0, members
            for length, own in zip(batch.shape[::-1], leading[::-1], strict=True):
                if own > 1:
                    position = position + rest % length * stride
                stride, rest = stride * own, rest // length
        flat = self.namespace.reshape(batch.arrays[name], (stride, *batch.own_shape(name)))
        return self.members(flat, position)

    def part(self, batch: Batch, members: Array) -> Results:
        return {name: self.member_values(batch, name, members) for name in batch.arrays}

    def run(self, program: Program, batch: Batch, members: Array) -> Results:
        """The program's outputs for the numbered members."""
        return self.run_on(
            program, replace(batch, arrays=self.part(batch, members)), members.shape[0]
        )

    def run_on(self, program: Program, part: Batch, count: int) -> Results:
        """Each of the part's arrays has one batch axis."""
        numbers = {name: self.array(value) for name, value in part.numbers.items()}
        results = program(self, part.arrays | numbers | {"A": DenseMatrix(part.arrays["A"], self)})
        return {
            name: self.namespace.broadcast_to(self.array(results[name]), (count, size))
            for name, size in part.sized(program.outputs).items()
        }

    def holds_for_all(self, mask: Mask) -> bool:
        """False if that cannot be known now. It may wait for the device."""
        return False

    def as_indices(self, values: Array) -> Array:
        return self.namespace.astype(values, self.namespace.int64)

    def matmul(self, first: Array, second: Array) -> Array:
        return first @ second

    def product(self, matrix: Array, vector: Array) -> Array:
        if matrix.shape[0] == 1:
            return self.matmul(vector, matrix[0, ...].mT)
        return self.matmul(matrix, vector[..., None])[..., 0]

    def gram(self, matrix: Array, weights: Array) -> Array:
        if self._outer_products_pay(matrix, weights):
            m, n = matrix.shape[1:]
            outer = self.namespace.reshape(matrix[0, :, None, :] * matrix, (m * m, n))
            return self.namespace.reshape(self.matmul(weights, outer.mT), (-1, m, m))
        return self.matmul(matrix * weights[..., None, :], matrix.mT)

    @staticmethod
    def _outer_products_pay(matrix: Array, weights: Array) -> bool:
        """Whether a shared matrix's Gram products are better taken as one large product."""
        return bool(matrix.shape[0] == 1 and weights.shape[0] >= 4 * matrix.shape[1])

    def with_diagonal(self, gram: Array, diagonal: Array, shift: float = DIAGONAL_SHIFT) -> Array:
        on_diagonal = self.arange(gram.shape[-1])[..., None] == self.arange(gram.shape[-1])
        return self.where(on_diagonal, (gram + diagonal[..., None]) * (1 + shift * self.eps), gram)

    def diagonal(self, square: Array) -> Array:
        size = square.shape[-1]
        return self.namespace.reshape(square, (square.shape[0], size * size))[:, :: size + 1]

    def inverse_pivot(self, pivot: Array, diagonal: Array) -> Array:
        """Zero for a pivot that is lost in rounding, which drops its row."""
        usable = pivot > self.eps * diagonal
        return self.where(usable, 1.0 / self.where(usable, pivot, 1.0), 0.0)

    def factor(self, gram: Array, diagonal: Array) -> Factor:
        """LDLᵀ, a column at a time."""
        rest = self.with_diagonal(gram, diagonal)
        original = self.diagonal(rest)
        inverses, columns = [], []
        for k in range(gram.shape[-1]):
            inverses.append(self.inverse_pivot(rest[:, 0, :1], original[:, k : k + 1]))
            if rest.shape[-1] > 1:
                columns.append(rest[:, 1:, 0] * inverses[-1])
                rest = rest[:, 1:, 1:] - columns[-1][..., None] * rest[:, :1, 1:]

        def solve(rhs: Array) -> Array:
            forward = []
            for column in columns:
                forward.append(rhs[:, :1])
                rhs = rhs[:, 1:] - column * forward[-1]
            solution = rhs * inverses[-1]
            for k in reversed(range(len(columns))):
                first = forward[k] * inverses[k] - self.dot(columns[k], solution)
                solution = self.concat([first, solution])
            return solution

        return Factor(solve, self.every(self.concat(inverses) > 0))
