"""A primitive for a whole plan, so that its engine is chosen for the platform being lowered for."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import mlir

from lpx._backends.jax.driver import run_in_xla
from lpx._backends.jax.kernels import ffi, gpu
from lpx._backends.jax.loops import tied_to
from lpx._backends.jax.precision import in_two_precisions, needs_two_precisions
from lpx._backends.numpy import host
from lpx._core.coo import CooMatrix
from lpx._core.patching import PATCH_COLUMNS, PATCH_ROWS
from lpx._core.program import Batch, EngineOptions, Plan, Results, reported_outputs


class Call(NamedTuple):
    """Everything about a call but its traced arrays, which all have the batch's rank."""

    plan: Plan
    numbers: tuple[tuple[str, float], ...]
    options: EngineOptions
    dtype: Any
    # The matrix if it is sparse, and the rows and columns of a patch.
    matrix: CooMatrix | None = None
    positions: tuple[bytes, ...] = ()

    def batch(self, arrays: Results) -> Batch:
        named = zip((PATCH_ROWS, PATCH_COLUMNS), self.positions, strict=False)
        arrays = arrays | {name: np.frombuffer(positions, self.dtype) for name, positions in named}
        arrays |= {"A": self.matrix} if self.matrix else {}
        return Batch.of(dict(sorted(arrays.items())), dict(self.numbers))

    def outputs(self, batch: Batch) -> dict[str, int]:
        # Any engine's plan reports the same, and a processor's kernels admit the most problems.
        wide = replace(batch, may_use_lu=True, dtype=np.dtype(float))
        return batch.sized(reported_outputs(self.plan, wide))


def _by_xla(call: Call, batch: Batch, on_cpu: bool = False) -> Results:
    return run_in_xla(call.plan, batch, on_cpu)


def _again(engine: Any, call: Call, plan: Plan, batch: Batch) -> Results:
    return engine(call._replace(plan=plan), batch)


def _by_cpu_kernel(call: Call, batch: Batch) -> Results:
    from lpx._backends.jax.kernels import native

    batch = call.plan.set_up(
        host.for_kernels(batch, call.options),
        partial(_again, _by_cpu_kernel, call),
    )
    return native.on_cpu(call.plan.programs(batch), batch, call.options.threads)


def _by_cuda_kernel(call: Call, batch: Batch) -> Results:
    return gpu.run(gpu.local_gpus(), call.plan, batch, call.options) or _by_xla(call, batch)


def engine_for(platform: str | None, call: Call, batch: Batch, for_export: bool = False) -> Any:
    options = call.options
    if for_export and options.engine == "auto":
        # What is exported must run where there is no lpx.
        options = replace(options, engine="array")
    if platform == "cpu":
        has_kernels = host.uses_kernels(batch, options) and ffi.is_usable(options.engine)
        return _by_cpu_kernel if has_kernels else partial(_by_xla, on_cpu=True)
    if platform == "cuda" and options.engine != "array":
        return _by_cuda_kernel
    if options.engine != "fused" or not batch.count:
        return _by_xla
    raise ValueError('inside a JAX transformation, engine="fused" needs a CPU or CUDA: use "auto"')


def _lowered(platform: str | None, context: Any, *operands: Any, call: Call, names: Any) -> Any:
    batch = call.batch(dict(zip(names, context.avals_in, strict=True)))
    exporting = context.module_context.lowering_parameters.for_export
    widens = platform is not None and needs_two_precisions(call.plan, batch)

    def run(plan: Plan, batch: Batch) -> Results:
        own = call._replace(plan=plan)
        return engine_for(platform, own, batch, exporting)(own, batch)

    def solve(*arrays: Any) -> list[Any]:
        own = call.batch(dict(zip(names, arrays, strict=True)))
        may_use_lu = (
            platform == "cpu" and engine_for(platform, call, own, exporting) is _by_cpu_kernel
        )
        own = replace(own, may_use_lu=may_use_lu)
        results = in_two_precisions(run, call.plan, own) if widens else run(call.plan, own)
        return [results[name] for name in call.outputs(batch)]

    # Inside a `shard_map` each device has its own part, which no longer varies.
    plain = [jax.core.ShapedArray(aval.shape, aval.dtype) for aval in context.avals_in]
    with jax.enable_x64(True) if widens else nullcontext():
        lowered = mlir.lower_fun(solve, multiple_results=True)
        return lowered(context.replace(avals_in=plain), *operands)


def _shapes(*avals: Any, call: Call, names: Any) -> list[Any]:
    batch = call.batch(dict(zip(names, avals, strict=True)))
    sizes = call.outputs(batch).values()
    return [jax.core.ShapedArray((*batch.shape, size), batch.dtype) for size in sizes]


def _at_once(*arrays: Any, call: Call, names: Any) -> Any:
    with jax.disable_jit(False):
        return jax.jit(partial(_SOLVE.bind, call=call, names=names))(*arrays)


# Importing `jax.extend` for this class would make every jitted function trace again.
_SOLVE = type(jax.lax.sin_p)("lpx_solve")
_SOLVE.multiple_results = True
_SOLVE.def_abstract_eval(_shapes)
_SOLVE.def_impl(_at_once)
for _platform in ("cpu", "cuda", None):
    mlir.register_lowering(_SOLVE, partial(_lowered, _platform), _platform)


def solved(call: Call, arrays: Results) -> Results:
    batch = call.batch(arrays)
    found = _SOLVE.bind(*map(jnp.asarray, arrays.values()), call=call, names=tuple(arrays))
    results = dict(zip(call.outputs(batch), found, strict=True))
    anchors = [jnp.ravel(array)[:1] for array in arrays.values()]
    return jax.tree.map(tied_to(anchors), results) if batch.count else results
