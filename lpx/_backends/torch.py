"""PyTorch."""

import math
from collections.abc import Callable
from typing import Any

import array_api_compat.torch as namespace
import torch

from lpx._backends.bridged import BridgedBackend
from lpx._backends.portable.backend import Backend
from lpx._backends.portable.cholesky import CholeskyOps
from lpx._backends.portable.differentiation import TransposableOps, changes_in_results
from lpx._backends.portable.eager import STEPS_BETWEEN_LOOKS_ON_A_GPU, EagerOps
from lpx._core.primitives import Array
from lpx._core.program import Batch, Differentiable, EngineOptions, Plan, Results


class TorchOps(CholeskyOps, EagerOps):
    def cholesky(self, matrix: Array) -> Array:
        lower, failure = torch.linalg.cholesky_ex(matrix)
        return torch.where(failure[:, None, None] == 0, lower, math.nan)

    def solve_cholesky(self, lower: Array, rhs: Array) -> Array:
        half = torch.linalg.solve_triangular(lower, rhs, upper=False)
        return torch.linalg.solve_triangular(lower.mT, half, upper=True)


class _DerivativeOps(TransposableOps, TorchOps):
    pass


class _OnPlainTensors(torch.autograd.Function):  # type: ignore[misc]
    """Calls a function on tensors that `torch.func` has not wrapped, and so can be read."""

    @staticmethod
    def forward(function: Callable[..., tuple[Array, ...]], *tensors: Array) -> tuple[Array, ...]:
        return function(*tensors)

    @staticmethod
    def setup_context(context: Any, inputs: Any, outputs: tuple[Array, ...]) -> None:
        context.mark_non_differentiable(*outputs)
        context.count = len(outputs)

    @staticmethod
    def jvp(context: Any, *changes: Any) -> tuple[None, ...]:
        return (None,) * context.count

    @staticmethod
    def vmap(
        info: Any, axes: tuple[int | None, ...], function: Any, *tensors: Array
    ) -> tuple[Any, int]:
        pairs = zip(tensors, axes[1:], strict=True)
        batched = (
            tensor[None] if axis is None else tensor.movedim(axis, 0) for tensor, axis in pairs
        )
        return _OnPlainTensors.apply(function, *batched), 0


def _is_varied(tensor: Array) -> bool:
    has_tangent = torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None
    return has_tangent or (tensor.requires_grad and torch.is_grad_enabled())


class TorchBackend(BridgedBackend):
    def is_on_host(self, batch: Batch) -> bool:
        return bool(batch.arrays["A"].device.type == "cpu")

    def ops(self, batch: Batch) -> EagerOps:
        xp = TorchOps(namespace, batch.dtype, batch.arrays["A"].device)
        if not self.is_on_host(batch):
            xp.steps_between_looks = STEPS_BETWEEN_LOOKS_ON_A_GPU
        return xp

    def run(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        given = batch.with_full_rank().arrays
        fixed = {name: tensor.detach() for name, tensor in given.items()}
        names: list[str] = []
        if varied := isinstance(plan, Differentiable) and any(map(_is_varied, given.values())):
            plan = plan.with_every_result()

        def solve(*tensors: Array) -> tuple[Array, ...]:
            plain = Batch.of(dict(zip(fixed, tensors, strict=True)), batch.numbers)
            results = BridgedBackend.run(self, plan, plain, options)
            names[:] = results
            return tuple(results.values())

        values = _OnPlainTensors.apply(solve, *fixed.values())
        results = dict(zip(names, values, strict=True))
        if not varied:
            return results
        # Each change is zero, but has the input's derivative.
        changes = {k: torch.where(torch.isfinite(t), t - fixed[k], 0.0) for k, t in given.items()}
        xp = _DerivativeOps(namespace, batch.dtype, fixed["A"].device)
        changed = changes_in_results(xp, plan, batch.including(fixed), results, changes)
        return results | {name: results[name] + change for name, change in changed.items()}


def load() -> Backend:
    return TorchBackend("torch", namespace)
