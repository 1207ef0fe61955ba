"""JAX: one function that `jit`, `vmap`, `grad` and `shard_map` can each be applied to."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from lpx._backends.jax.driver import run_in_xla
from lpx._backends.jax.kernels import ffi, gpu
from lpx._backends.jax.listed import GramSolve, ListedMatrix
from lpx._backends.jax.loops import tied_to
from lpx._backends.jax.ops import JaxOps
from lpx._backends.jax.platforms import Call, solved
from lpx._backends.jax.precision import in_two_precisions, needs_two_precisions
from lpx._backends.jax.sharding import is_sharded, where_it_lies
from lpx._backends.numpy import host
from lpx._backends.numpy.sparsity import listed_if_sparse
from lpx._backends.portable.backend import Backend
from lpx._backends.portable.differentiation import TransposableOps, changes_in_results
from lpx._core.coo import CooMatrix, entry_numbers
from lpx._core.libraries import is_traced, library_of, readable, to_numpy
from lpx._core.patching import PATCH
from lpx._core.primitives import Array, State, map_arrays
from lpx._core.program import (
    Batch,
    Differentiable,
    EngineOptions,
    Plan,
    Results,
)

# Below this, a derivative's dense Gram matrix takes less time than a kernel takes to compile.
_LEAST_SPARSE_ROWS = 300
_LOST_PRECISION = (
    "JAX solves this float64 problem in float32. For float64, first call "
    'jax.config.update("jax_enable_x64", True).'
)


class _DerivativeOps(JaxOps, TransposableOps):
    def frozen(self, tree: State) -> State:
        return map_arrays(jax.lax.stop_gradient, tree)

    def _alike(self, arrays: list[Array]) -> list[Array]:
        """These run in the caller's own trace, which may be inside a `shard_map`."""
        return list(map(tied_to(arrays), arrays))


@partial(jax.jit, static_argnums=0)
def _mappable(call: Call, arrays: Results) -> Results:
    """A mapped axis becomes one more batch axis."""

    @jax.custom_batching.custom_vmap
    def solve(arrays: Results) -> Results:
        return where_it_lies(partial(solved, call), arrays, call.batch(arrays).shape)

    @solve.def_vmap
    def solve_mapped(
        size: int, mapped: list[dict[str, bool]], arrays: Results
    ) -> tuple[Results, Any]:
        results = _mappable(call, {k: a if mapped[0][k] else a[None] for k, a in arrays.items()})
        return results, dict.fromkeys(results, True)

    return solve(arrays)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(call: Call, arrays: Results) -> Results:
    return _mappable(call, arrays)


def _listed(call: Call, batch: Batch) -> ListedMatrix | None:
    """The matrix, if it is sparse and large, and kernels will be there to factorise it."""
    A, has_kernels = call.matrix, host.may_use_lu(batch, call.options) and not ffi.unknown_layout()
    if not (
        A and A.shape[0] >= _LEAST_SPARSE_ROWS and has_kernels and jax.default_backend() == "cpu"
    ):
        return None
    patch = None
    if call.positions:
        rows, columns = (batch.arrays[name].astype(int) for name in PATCH[:2])
        A = A.including(rows, columns)
        patch = entry_numbers(A, rows, columns)
    everywhere = tuple(places.astype(call.dtype).tobytes() for places in (A.rows, A.columns))
    run = partial(_mappable, call._replace(plan=GramSolve(), matrix=A, positions=everywhere))
    return ListedMatrix(jnp.asarray(A.values, call.dtype)[None], A, run, patch)


@partial(jax.jit, static_argnums=0)
def _changes(call: Call, arrays: Results, results: Results, changes: Results) -> Results:
    plan = cast(Differentiable, call.plan)

    def locally(parts: tuple[Results, Results, Results]) -> Results:
        batch = call.batch(parts[0])
        A = _listed(call, batch)
        arrays = (batch.without("A") if A else batch.densified()).arrays
        batch = replace(batch, arrays=jax.tree.map(jnp.asarray, arrays))
        changes = jax.tree.map(jnp.zeros_like, batch.arrays) | parts[2]
        if A:
            batch, changes["A"] = batch.including({"A": A}), A.with_values(jnp.zeros_like(A.values))
        xp = _DerivativeOps(batch.dtype)
        return changes_in_results(xp, plan, batch, parts[1], changes, plan.differentiable)

    return where_it_lies(locally, (arrays, results, changes), call.batch(arrays).shape)


@_differentiable.defjvp
def _with_changes(
    call: Call, primals: tuple[Results], tangents: tuple[Results]
) -> tuple[Results, Results]:
    (arrays,), changed = primals, {}
    batch = call.batch(arrays)
    names = call.outputs(batch)
    if isinstance(call.plan, Differentiable) and batch.count:
        call = call._replace(plan=call.plan.for_derivatives())
        results = _differentiable(call, arrays)
        changed = _changes(call, arrays, results, *tangents)
    else:
        results = _differentiable(call, arrays)
    rates = {name: changed.get(name, jnp.zeros_like(results[name])) for name in names}
    return {name: results[name] for name in names}, rates


class JaxBackend(Backend):
    takes_coo = True

    def prepare_coo(self, matrix: CooMatrix) -> CooMatrix:
        return matrix.astype(self.prepare(matrix.values[:0]).dtype)

    def adopt(self, array: Array, device: Any = None) -> Array:
        return array if library_of(array) == self.name else jnp.asarray(to_numpy(array))

    def prepare(self, array: Array, like: Array | None = None) -> Array:
        if like is None:
            with jax.ensure_compile_time_eval():
                adopted = self.adopt(array)
            if adopted.dtype.itemsize < array.dtype.itemsize:
                warnings.warn(_LOST_PRECISION, stacklevel=7)
            return adopted
        # NumPy's arrays stay as they are, so that their values can be read inside a trace.
        return (array if library_of(array) == self.name else to_numpy(array)).astype(like.dtype)

    def run(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        arrays = {k: a for k, a in batch.arrays.items() if not isinstance(a, CooMatrix)}
        if any(map(is_traced, arrays.values())) or is_sharded(arrays):
            plan = plan.with_every_result() if isinstance(plan, Differentiable) else plan
            return _differentiable(*_split(plan, batch, options))
        placed = [a for a in arrays.values() if getattr(a, "committed", False)]
        with jax.ensure_compile_time_eval():
            device = next(iter((placed or [jnp.zeros(())])[0].devices()))
        if device in gpu.local_gpus() and options.engine != "array":
            return _on_gpu(device, plan, batch, options)
        if options.engine == "array" or (options.engine == "auto" and device.platform != "cpu"):
            run, plan = (
                partial(run_in_xla, on_cpu=device.platform == "cpu"),
                plan.specialised(batch),
            )
            if device.platform not in ("cpu", "gpu") or not needs_two_precisions(plan, batch):
                return run(plan, batch)
            with jax.enable_x64(True):
                return in_two_precisions(run, plan, batch)
        on_host = batch.including({name: np.asarray(array) for name, array in arrays.items()})
        return jax.device_put(host.run_plan(plan, on_host, options), device if placed else None)


def _on_gpu(device: Any, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
    """For arrays that are not traced, where stages that have no members need not be built."""

    def run(plan: Plan, batch: Batch) -> Results:
        return gpu.run([device], plan, batch, options) or run_in_xla(plan, batch, on_cpu=False)

    plan = plan.specialised(batch.for_gpu_kernel())
    batch = batch.including({"A": _if_sparse(batch.arrays["A"]) or batch.arrays["A"]})
    with jax.default_device(device):
        if not needs_two_precisions(plan, batch):
            return run(plan, batch)
        with jax.enable_x64(True):
            return in_two_precisions(run, plan, batch)


def _if_sparse(A: Array) -> CooMatrix | None:
    if isinstance(A, CooMatrix):
        return A
    return None if A.ndim > 2 or (values := readable(A)) is None else listed_if_sparse(values)


def _split(plan: Plan, batch: Batch, options: EngineOptions) -> tuple[Call, Results]:
    """What is known now and a kernel can use, and the arrays that are left."""
    arrays, A = dict(batch.with_full_rank().arrays), _if_sparse(batch.arrays["A"])
    if A:
        del arrays["A"]
    patch = tuple(arrays.pop(name).tobytes() for name in PATCH[:2] if name in arrays)
    numbers, options = tuple(batch.numbers.items()), replace(options, advance=None)
    return Call(plan.specialised(batch), numbers, options, batch.dtype, A, patch), arrays


def load() -> Backend:
    return JaxBackend("jax", jnp)
