"""Factorise with a library's own batched Cholesky routine, which cannot drop a pivot."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

from lpx._backends.portable.ops import ArrayOps
from lpx._core.primitives import DIAGONAL_SHIFT, Array, Factor, Mask, either, negated

# Tried in turn on the members whose factorisation fails.
_SHIFTS = (DIAGONAL_SHIFT, 8 * DIAGONAL_SHIFT, 256 * DIAGONAL_SHIFT)


class CholeskyOps(ArrayOps):
    @abstractmethod
    def cholesky(self, matrix: Array) -> Array:
        """The lower factor. Where it fails, it neither raises nor has a positive diagonal."""

    @abstractmethod
    def solve_cholesky(self, lower: Array, rhs: Array) -> Array:
        """For a factor `(k, m, m)` and right-hand sides `(k, m, 1)`."""

    def factor(self, gram: Array, diagonal: Array) -> Factor:
        size, reshape = gram.shape[-1], self.namespace.reshape
        # An empty row has no diagonal for a shift to be relative to. It is dropped.
        empty = self.diagonal(gram) + diagonal == 0
        diagonal = self.where(empty, self.huge, diagonal)

        def attempt(shift: float) -> tuple[Array, Mask]:
            lower = self.cholesky(self.with_diagonal(gram, diagonal, shift))
            return reshape(lower, (-1, size * size)), self.every(self.diagonal(lower) > 0)

        flat, ok = attempt(_SHIFTS[0])
        usable = ok
        for shift in _SHIFTS[1:]:
            if self.holds_for_all(either(usable, negated(self.live))):
                break
            flat, usable = self.when(~usable, lambda _, s=shift: attempt(s), (flat, usable))  # type: ignore[misc]
        solve = self.bound(self._solved, reshape(flat, (-1, size, size)), usable)
        return Factor(solve, ok & ~self.some(empty))

    def bound(self, function: Callable[..., Array], *arrays: Array) -> Callable[..., Array]:
        return partial(function, *arrays)

    def _solved(self, lower: Array, usable: Mask, rhs: Array) -> Array:
        solution = self.solve_cholesky(*self._aligned([lower, rhs[..., None]]))[..., 0]
        return self.where(usable, solution, 0.0)
