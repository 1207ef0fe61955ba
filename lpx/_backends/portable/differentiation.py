"""Apply a plan's derivative to a batch, in operations that JAX and PyTorch can transpose."""

from collections.abc import Callable

from lpx._backends.portable.cholesky import CholeskyOps
from lpx._backends.portable.ops import DenseMatrix
from lpx._core.patching import PATCH_COLUMNS, PATCH_ROWS
from lpx._core.primitives import DIAGONAL_SHIFT, Array, Factor, Matrix, State
from lpx._core.program import Batch, Differentiable, Results, own_axes


class TransposableOps(CholeskyOps):
    """No loop depends on the data, and no factor holds NaN."""

    def repeat(self, count: Array | int, step: Callable[[State], State], state: State) -> State:
        for _ in range(count):
            state = step(state)
        return state

    def largest(self, vector: Array) -> Array:
        """A scale, and so a constant.

        JAX would share its derivative among the entries that equal it. That is 0 / 0 where XLA
        computes them twice, with different rounding.
        """
        return super().largest(self.frozen(vector))

    def smallest(self, vector: Array) -> Array:
        return super().smallest(self.frozen(vector))

    def factor(self, gram: Array, diagonal: Array) -> Factor:
        lower = self.cholesky(self.with_diagonal(gram, diagonal, 8 * DIAGONAL_SHIFT))
        ok = self.every(self.diagonal(lower) > 0)
        ignoring = self.with_diagonal(
            self.namespace.zeros_like(gram[:1]), self.spread(self.huge, gram.shape[-1])
        )
        lower = self.where(ok[..., None], lower, ignoring)
        return Factor(
            lambda b: self.solve_cholesky(*self._aligned([lower, b[..., None]]))[..., 0], ok
        )


def changes_in_results(
    xp: TransposableOps,
    plan: Differentiable,
    batch: Batch,
    results: Results,
    changes: Results,
    wanted: tuple[str, ...],
) -> Results:
    """Zero for a member that has no derivative, whose data is kept from the others'.

    `changes` may leave out the inputs that have none.
    """

    def flat(name: str, array: Array) -> Array:
        own = tuple(array.shape[-own_axes(name) :])
        if any(length > 1 for length in array.shape[: -len(own)]):
            array = xp.namespace.broadcast_to(array, (*batch.shape, *own))
        return xp.namespace.reshape(array, (-1, *own))

    solved = flat("mask", plan.has_derivative(results))
    any_solved = xp.some(solved.mT)

    def harmless(name: str, array: Array) -> Array:
        if isinstance(array, Matrix):
            return array.with_values(xp.where(xp.isfinite(array.values), array.values, 0.0))
        if name == "A":
            return DenseMatrix(xp.where(xp.isfinite(flat(name, array)), flat(name, array), 0.0), xp)
        if name in (PATCH_ROWS, PATCH_COLUMNS):
            return flat(name, array)
        array = flat(name, array)
        # Bounds that serve one solved member are sound, and far cheaper while they stay shared.
        is_shared_bound = len(array) == 1 and name.endswith(("lower", "upper"))
        return xp.where(any_solved if is_shared_bound else solved, array, 1.0)

    read = (k for k in results if k in plan.read_by_derivatives)
    inputs = {name: harmless(name, array) for name, array in batch.arrays.items()}
    derivative = plan.linearised(xp, inputs, {name: harmless(name, results[name]) for name in read})
    changes = {k: v if isinstance(v, Matrix) else flat(k, v) for k, v in changes.items()}
    if "A" in changes and not isinstance(changes["A"], Matrix):
        changes["A"] = DenseMatrix(changes["A"], xp)
    changed = derivative(changes, wanted)
    return {
        name: xp.namespace.reshape(xp.where(solved, changed[name], 0.0), results[name].shape)
        for name in wanted
    }
