"""A sparse matrix for derivatives. Its Gram matrix is solved with by a kernel's sparse factor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from lpx._core.coo import CooMatrix
from lpx._core.effort import Effort
from lpx._core.patching import PATCH, PATCH_VALUES
from lpx._core.primitives import Array, Factor, Matrix, Ops
from lpx._core.program import Results, SingleProgram
from lpx._core.sizes import COLUMNS, PATCHES, ROWS, Length


@dataclass(frozen=True)
class GramSolve(SingleProgram):
    """For a matrix whose every entry is patched."""

    title = "Gram solve"

    @property
    def outputs(self) -> dict[str, Length]:
        return {"solved": ROWS}

    def length_of(self, name: str) -> Length:
        return PATCHES if name in PATCH else COLUMNS if name == "weights" else ROWS

    def effort(self, shape: tuple[int, int]) -> Effort:
        return Effort(factorisations=1.0)

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        A = inputs["A"].patched(*map(inputs.get, PATCH))
        return {"solved": A.factor_gram(inputs["weights"], inputs["diagonal"]).solve(inputs["rhs"])}


@dataclass
class ListedMatrix(Matrix):
    """`values` has one batch axis, and then the pattern's entries."""

    values: Array
    pattern: CooMatrix
    # Runs `GramSolve`.
    run: Callable[[Results], Results]
    # The places of a patch among the entries.
    patch: Any = None
    flipped: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        m, n = self.pattern.shape
        return (n, m) if self.flipped else (m, n)

    @property
    def _positions(self) -> tuple[Any, Any]:
        rows, columns = self.pattern.rows, self.pattern.columns
        return (columns, rows) if self.flipped else (rows, columns)

    @property
    def T(self) -> Matrix:
        return replace(self, flipped=not self.flipped)

    def __abs__(self) -> Matrix:
        return self.with_values(jnp.abs(self.values))

    def nonzero(self) -> Matrix:
        return self.with_values((self.values != 0).astype(self.values.dtype))

    def _at(self, vector: Array, axis: int) -> Array:
        return jnp.broadcast_to(vector, (len(vector), self.shape[axis]))[:, self._positions[axis]]

    def __matmul__(self, vector: Array) -> Array:
        terms = self.values * self._at(vector, 1)
        return (
            jnp.zeros((len(terms), self.shape[0]), terms.dtype).at[:, self._positions[0]].add(terms)
        )

    def scaled(self, rows: Array, columns: Array) -> Matrix:
        return self.with_values(self.values * self._at(rows, 0) * self._at(columns, 1))

    def sifted(self, rows: Array, columns: Array) -> Matrix:
        size = jnp.abs(self.values)
        kept = (size > self._at(rows, 0)) | (size > self._at(columns, 1))
        return self.with_values(jnp.where(kept, size, 0.0))

    def patched(self, rows: Array, columns: Array, values: Array) -> Matrix:
        source = np.arange(count := self.pattern.nnz)
        source[self.patch] = count + np.arange(len(self.patch))
        own = jnp.broadcast_to(self.values, (len(values), count))
        return self.with_values(jnp.concat([own, values], axis=1)[:, source])

    def factor_gram(self, weights: Array, diagonal: Array) -> Factor:
        assert not self.flipped
        m, n = self.shape
        inputs = {
            PATCH_VALUES: self.values,
            "weights": jnp.broadcast_to(weights, (len(weights), n)),
            "diagonal": jnp.broadcast_to(diagonal, (len(diagonal), m)),
        }

        def gram(vector: Array) -> Array:
            return self @ (weights * (self.T @ vector)) + diagonal * vector

        def by_kernel(_: Any, rhs: Array) -> Array:
            return self.run(jax.lax.stop_gradient(inputs) | {"rhs": rhs})["solved"]

        def solve(rhs: Array) -> Array:
            rhs = jnp.broadcast_to(rhs, (max(map(len, (rhs, *inputs.values()))), m))
            return jax.lax.custom_linear_solve(gram, rhs, by_kernel, symmetric=True)

        return Factor(solve, True)

    def dense(self, *_: Array) -> NoReturn:
        raise NotImplementedError("a derivative needs no tableau")

    row = rows_at = minus_outer = dense  # type: ignore[assignment]
