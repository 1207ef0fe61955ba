"""The kernel on JAX's NVIDIA GPUs: whether it is chosen, and its stages."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lpx._backends.cuda import self_test, stages
from lpx._backends.cuda.driver import DriverError
from lpx._backends.cuda.stages import Stage
from lpx._backends.jax.kernels import ffi
from lpx._core.libraries import is_traced
from lpx._core.primitives import Mask
from lpx._core.program import Batch, EngineOptions, Plan, Results

# A compiled program keeps its workspace's size, so it takes only this share of the allocator's.
_SHARE_OF_MEMORY, _BYTES_IF_UNKNOWN = 4, 1 << 32


def local_gpus() -> list[Any]:
    try:
        return list(jax.local_devices(backend="cuda"))
    except RuntimeError:
        return []


def _workspace_bytes(devices: list[Any]) -> int:
    sizes = [
        min(
            stats["bytes_limit"] // _SHARE_OF_MEMORY,
            (stats["bytes_limit"] - stats["bytes_in_use"]) // 2,
        )
        for device in devices
        if "bytes_limit" in (stats := device.memory_stats() or {})
    ]
    return int(max(sizes, default=_BYTES_IF_UNKNOWN))


def _trial(device: Any, plan: Plan, probe: Batch, options: EngineOptions) -> Results:
    """A new thread has none of the caller's traces, meshes and settings, but the global ones."""

    def solve() -> Results:
        with ExitStack() as settings:
            for off in (jax.debug_nans, jax.debug_infs, jax.disable_jit):
                settings.enter_context(off(False))
            settings.enter_context(jax.enable_x64(probe.dtype == np.float64))
            settings.enter_context(jax.transfer_guard("allow"))
            settings.enter_context(jax.default_device(device))
            batch = probe.including(jax.device_put(probe.arrays, device))
            return jax.device_get(by_kernel([device], plan, batch))

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(solve).result()


def takes_kernel(devices: list[Any], batch: Batch, options: EngineOptions) -> bool:
    """Inside a trace the data's device is not known, so one that passes vouches for all."""
    if not stages.fits(batch, options) or not ffi.is_usable(options.engine):
        return False
    return not devices or any(
        self_test.passes(f"jax {device}", partial(_trial, device), batch.dtype, options)
        for device in devices
    )


def by_kernel(devices: list[Any], plan: Plan, batch: Batch, must_pay: bool = False) -> Results:
    """Nothing if the kernel must pay, and would not."""
    from lpx._backends.jax.kernels import native

    batch = plan.set_up(batch.for_gpu_kernel(), partial(by_kernel, devices))
    programs, most_bytes = plan.programs(batch), _workspace_bytes(devices)
    planned = [Stage.of(program, batch) for program in programs]
    if must_pay and not planned[0].pays:
        return {}

    def launch(stage: Stage, results: Results | None) -> Results:
        return native.on_cuda(stage, results or native.first_results(programs, batch), most_bytes)

    def have_any(masks: list[Mask]) -> list[bool]:
        return list(jax.device_get(jnp.stack([mask.any() for mask in masks])).tolist())

    if not is_traced(jax.lax.add(0, 0)):
        return stages.run_those_needed(planned, launch, have_any)[0]
    results: Results = {}
    for stage in planned:
        results = launch(stage, results)
    return results


def run(devices: list[Any], plan: Plan, batch: Batch, options: EngineOptions) -> Results:
    """Nothing if the batch is for the array engine."""
    if not takes_kernel(devices, batch, options):
        if options.engine == "fused" and batch.count:
            raise stages.too_large(batch)
        return {}
    try:
        return by_kernel(devices, plan, batch, must_pay=options.engine == "auto")
    except DriverError as error:
        if options.engine == "fused":
            raise
        self_test.warn_of(f"could not be loaded ({error})")
        return {}
