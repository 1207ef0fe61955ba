"""Call a function on plain tensors, unseen by `torch.func` and by `torch.compile`."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch._subclasses.fake_tensor import is_fake

from lpx._core.primitives import Array

Function = Callable[..., tuple[Array, ...]]


class _Registered(NamedTuple):
    function: Function
    # Gives tensors like the function's, from the shapes alone.
    sketch: Function


_registered: dict[str, _Registered] = {}


# It reads back from the device, which a CUDA graph cannot capture.
@torch.library.custom_op("lpx::solve", mutates_args=(), tags=(torch.Tag.cudagraph_unsafe,))
def _operator(name: str, tensors: list[torch.Tensor]) -> list[torch.Tensor]:
    return [values.contiguous() for values in _registered[name].function(*tensors)]


@_operator.register_fake
def _sketched(name: str, tensors: list[Array]) -> list[Array]:
    return list(_registered[name].sketch(*tensors))


def _with_mapped_axis(tensors: Any, axes: Any) -> list[Array]:
    pairs = zip(tensors, axes, strict=True)
    return [tensor[None] if axis is None else tensor.movedim(axis, 0) for tensor, axis in pairs]


@_operator.register_vmap
def _mapped(info: Any, axes: Any, name: str, tensors: list[Array]) -> tuple[list[Array], list[int]]:
    results = _operator(name, _with_mapped_axis(tensors, axes[1]))
    return results, [0] * len(results)


class _OnPlainTensors(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(function: Function, *tensors: Array) -> tuple[Array, ...]:
        return function(*tensors)

    @staticmethod
    def setup_context(context: Any, inputs: Any, outputs: tuple[Array, ...]) -> None:
        context.mark_non_differentiable(*outputs)
        context.count = len(outputs)

    @staticmethod
    def jvp(context: Any, *changes: Any) -> tuple[None, ...]:
        return (None,) * context.count

    @staticmethod
    def vmap(info: Any, axes: Any, function: Function, *tensors: Array) -> tuple[Any, int]:
        return _OnPlainTensors.apply(function, *_with_mapped_axis(tensors, axes[1:])), 0


def called(function: Function, sketch: Function, identity: Any, tensors: list[Array]) -> Any:
    """A compiled graph names the function by its `identity`, and may be cached under that name."""
    if not any(map(is_fake, tensors)):
        return _OnPlainTensors.apply(function, *tensors)
    name = hashlib.sha256(repr(identity).encode()).hexdigest()[:24]
    _registered[name] = _Registered(function, sketch)
    return _operator(name, tensors)
