"""Give a solve's results their derivatives, to any order and in either mode."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch.autograd import forward_ad

from lpx._core.primitives import Array

# From the inputs, the results, and changes in the inputs, to the changes in the numbered results.
# An input that does not change has None.
LinearMap = Callable[[Sequence[int], Sequence[Sequence[Array]]], tuple[Array, ...]]


class WithDerivative(torch.autograd.Function):  # type: ignore[misc]
    """`apply(linear_map, number of inputs, *inputs, *results)` gives the results again.

    The map is evaluated at this function's own inputs and outputs, so it can be differentiated too.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(linear_map: LinearMap, count: int, *tensors: Array) -> tuple[Array, ...]:
        return tuple(result.clone() for result in tensors[count:])

    @staticmethod
    def setup_context(context: Any, arguments: Any, outputs: tuple[Array, ...]) -> None:
        context.linear_map, context.count, *tensors = arguments
        # A result that the loss does not use then costs nothing.
        context.set_materialize_grads(False)
        context.save_for_backward(*tensors[: context.count], *outputs)
        context.save_for_forward(*tensors[: context.count], *outputs)

    @staticmethod
    def backward(context: Any, *gradients: Array | None) -> tuple[Array | None, ...]:
        saved, count = context.saved_tensors, context.count
        wanted = [k for k in range(count) if context.needs_input_grad[2 + k]]
        used = {k: gradient for k, gradient in enumerate(gradients) if gradient is not None}
        if not used:
            return (None,) * (2 + len(saved))
        zeros = {k: torch.zeros_like(saved[k]) for k in wanted}

        def linear(changes: dict[int, Array]) -> tuple[Array, ...]:
            everything = list(map(changes.get, range(count)))
            return context.linear_map(list(used), (saved[:count], saved[count:], everything))

        (found,) = torch.func.vjp(linear, zeros)[1](tuple(used.values()))
        return None, None, *map(found.get, range(len(saved)))

    @staticmethod
    def jvp(context: Any, _map: None, _count: None, *changes: Array | None) -> tuple[Array, ...]:
        # PyTorch turns forward mode off here, which would hide this from an enclosing `jvp`.
        with forward_ad._set_fwd_grad_enabled(True):
            saved = [forward_ad.unpack_dual(tensor).primal for tensor in context.saved_tensors]
            inputs, results = saved[: context.count], saved[context.count :]
            return context.linear_map(
                range(len(results)), (inputs, results, changes[: len(inputs)])
            )
