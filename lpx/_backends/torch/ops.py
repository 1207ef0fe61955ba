"""PyTorch's primitives."""

import math
from collections.abc import Callable

import torch

from lpx._backends.portable.cholesky import CholeskyOps
from lpx._backends.portable.differentiation import TransposableOps
from lpx._backends.portable.eager import EagerOps
from lpx._core.primitives import DIAGONAL_SHIFT, Array, Mask, State, map_arrays

_SWEEPS = 8


def _rounds_products(tensor: Array) -> bool:
    """Whether the caller's settings allow TF32 or bfloat16 in a float32 product."""
    library = {"cuda": torch.backends.cuda, "cpu": torch.backends.mkldnn}.get(tensor.device.type)
    coarse = library is not None and library.matmul.fp32_precision in ("tf32", "bf16")
    return coarse and tensor.dtype == torch.float32


class TorchOps(CholeskyOps, EagerOps):
    """On a processor, `torch.where` takes several times as long as a sum, so matrices avoid it."""

    def matmul(self, first: Array, second: Array) -> Array:
        # The setting is global, so it is not lpx's to change. This also serves the backward pass.
        if _rounds_products(first):
            return (first.double() @ second.double()).float()
        return first @ second

    def cholesky(self, matrix: Array) -> Array:
        lower, failure = torch.linalg.cholesky_ex(matrix)
        return lower + torch.where(failure == 0, 0.0, math.nan).to(lower.dtype)[:, None, None]

    def with_diagonal(self, gram: Array, diagonal: Array, shift: float = DIAGONAL_SHIFT) -> Array:
        share = shift * self.eps
        return gram + torch.diag_embed(diagonal + share * (diagonal + self.diagonal(gram)))

    def solve_cholesky(self, lower: Array, rhs: Array) -> Array:
        half = torch.linalg.solve_triangular(lower, rhs, upper=False)
        return torch.linalg.solve_triangular(lower.mT, half, upper=True)


class DerivativeOps(TransposableOps, TorchOps):
    def frozen(self, tree: State) -> State:
        return map_arrays(torch.Tensor.detach, tree)

    def loop(
        self, running: Callable[[State], Mask], step: Callable[[State], State], state: State
    ) -> State:
        """Only equilibration loops here, and a few sweeps of it do. No value can be looked at."""
        for _ in range(_SWEEPS):
            state = step(state)
        return state
