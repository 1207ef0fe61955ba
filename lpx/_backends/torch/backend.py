"""PyTorch."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import array_api_compat.torch as namespace
import torch
from torch._subclasses.fake_tensor import is_fake

from lpx._backends.bridged import BridgedBackend
from lpx._backends.cuda import stages
from lpx._backends.cuda.backend import CudaBackend
from lpx._backends.portable.backend import Backend
from lpx._backends.portable.differentiation import changes_in_results
from lpx._backends.portable.eager import STEPS_BETWEEN_LOOKS_ON_A_GPU, EagerOps
from lpx._backends.portable.ops import members_that_fit
from lpx._backends.torch.derivative import WithDerivative
from lpx._backends.torch.opaque import called
from lpx._backends.torch.ops import DerivativeOps, TorchOps
from lpx._core.libraries import is_varied, library_of, to_numpy
from lpx._core.primitives import Array
from lpx._core.program import Batch, Differentiable, EngineOptions, Plan, Results, reported_outputs
from lpx._fused.run.launch import View


def _is_nvidias(device: Any) -> bool:
    return bool(device.type == "cuda" and torch.version.cuda)


def _without_autocast(device: Any) -> Any:
    available = torch.amp.is_autocast_available(device.type)
    enabled = available and torch.is_autocast_enabled(device.type)
    return torch.autocast(device.type, enabled=False) if enabled else nullcontext()


class TorchBackend(BridgedBackend, CudaBackend):
    def is_on_host(self, batch: Batch) -> bool:
        return bool(batch.arrays["A"].device.type == "cpu")

    def prepare(self, array: Array, like: Array | None = None) -> Array:
        if like is not None and library_of(array) != self.name:
            # Some devices refuse any float64 tensor.
            array = to_numpy(array).astype(f"f{like.dtype.itemsize}", copy=False)
        return super().prepare(array, like)

    def view(self, array: Array) -> View:
        strides = tuple(stride * array.itemsize for stride in array.stride())
        return View(array.data_ptr(), tuple(array.shape), strides)

    def stream(self, device: Any) -> int:
        return int(torch.cuda.current_stream(device).cuda_stream)

    def ops(self, batch: Batch) -> EagerOps:
        xp = TorchOps(namespace, batch.dtype, batch.arrays["A"].device)
        if not self.is_on_host(batch):
            xp.steps_between_looks = STEPS_BETWEEN_LOOKS_ON_A_GPU
        return xp

    def chunk_size(self, batch: Batch) -> int:
        if (device := batch.arrays["A"].device).type != "cuda":
            return super().chunk_size(batch)
        return members_that_fit(batch, self.free_bytes(device))

    def free_bytes(self, device: Any) -> int:
        spare = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return int(torch.cuda.mem_get_info(device)[0] + spare)

    def workspace(self, size: int, device: Any) -> Array:
        try:
            return torch.empty(size, dtype=torch.uint8, device=device)
        except torch.OutOfMemoryError as error:
            raise MemoryError(str(error)) from None

    def run_as_given(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        with _without_autocast(device := batch.arrays["A"].device):
            if _is_nvidias(device):
                with torch.cuda.device(device):
                    if results := self.by_kernel(plan, batch, options):
                        return results
            return super().run_as_given(plan, batch, options)

    def run(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        given, numbers = batch.with_full_rank().arrays, batch.numbers
        originals: Mapping[str, Array] = {}
        if _is_nvidias(given["A"].device) and stages.fits(batch, options):
            plan = plan.specialised(batch := batch.for_gpu_kernel())
            # A compiled graph may be run again on another matrix.
            originals = {} if is_fake(given["A"]) else batch.originals
        fixed = {name: tensor.detach() for name, tensor in given.items()}
        varied = tuple(name for name, tensor in given.items() if is_varied(tensor))
        plan = plan.for_derivatives() if varied and isinstance(plan, Differentiable) else plan
        of_constants = plan.specialised(replace(batch, hidden=varied))
        names, outputs = tuple(fixed), reported_outputs(of_constants, batch)

        def solve(*tensors: Array) -> tuple[Array, ...]:
            own = Batch.of(dict(zip(names, tensors, strict=True)), numbers)
            results = Backend.run(self, plan, replace(own, originals=originals), options)
            return tuple(results[name] for name in outputs)

        def sketch(*tensors: Array) -> tuple[Array, ...]:
            own = Batch.of(dict(zip(names, tensors, strict=True)), numbers)
            return tuple(
                tensors[0].new_empty((*own.shape, size)) for size in own.sized(outputs).values()
            )

        identity = plan, names, numbers, options.engine, options.threads
        results = dict(
            zip(outputs, called(solve, sketch, identity, list(fixed.values())), strict=True)
        )
        if varied and batch.count and isinstance(of_constants, Differentiable):
            return _with_derivatives(of_constants, given, results)
        return results


def _with_derivatives(plan: Differentiable, given: Results, results: Results) -> Results:
    smooth = plan.differentiable
    # The other results go in as inputs, since `vmap` may map over them.
    inputs = given | {name: values for name, values in results.items() if name not in smooth}

    def linear_map(places: Sequence[int], parts: Sequence[Sequence[Array]]) -> tuple[Array, ...]:
        wanted = tuple(smooth[k] for k in places)
        named = zip((inputs, smooth, inputs), parts, strict=True)
        known, found, changes = (dict(zip(*pair, strict=True)) for pair in named)
        batch = Batch.of({name: known.pop(name) for name in given}, {})
        changes = {
            name: torch.where(torch.isfinite(values), changes[name], 0.0)
            for name, values in batch.arrays.items()
            if changes[name] is not None
        }
        xp = DerivativeOps(namespace, batch.dtype, device := batch.arrays["A"].device)
        with _without_autocast(device):
            changed = changes_in_results(xp, plan, batch, known | found, changes, wanted)
        return tuple(changed.values())

    tensors = *inputs.values(), *(results[name] for name in smooth)
    outputs = WithDerivative.apply(linear_map, len(inputs), *tensors)
    return results | dict(zip(smooth, outputs, strict=True))


def load() -> Backend:
    return TorchBackend("torch", namespace)
