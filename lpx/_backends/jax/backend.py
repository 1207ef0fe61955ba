"""JAX: one function that `jit`, `vmap`, `grad` and `shard_map` can each be applied to."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from lpx._backends.jax.driver import run_in_xla, varying_like
from lpx._backends.jax.ops import JaxOps
from lpx._backends.jax.sharding import is_sharded, where_it_lies
from lpx._backends.numpy import host
from lpx._backends.portable.backend import Backend
from lpx._backends.portable.differentiation import TransposableOps, changes_in_results
from lpx._core.entries import Entries
from lpx._core.libraries import is_traced, library_of, to_numpy
from lpx._core.primitives import Array, State, map_arrays
from lpx._core.program import (
    Batch,
    Differentiable,
    EngineOptions,
    Plan,
    Results,
    reported_outputs,
)

_LOST_PRECISION = (
    "JAX solves this float64 problem in float32. For float64, first call "
    'jax.config.update("jax_enable_x64", True).'
)


class _Call(NamedTuple):
    """Everything about a call but its arrays, which all have the batch's rank."""

    plan: Plan
    numbers: tuple[tuple[str, float], ...]
    options: EngineOptions
    # The matrix, if it is sparse. It is then not among the arrays.
    matrix: Entries | None

    def outputs(self, batch: Batch) -> dict[str, int]:
        return batch.sized(reported_outputs(self.plan, self.plan.programs(batch)))

    def batch(self, arrays: Results) -> Batch:
        arrays = arrays | ({"A": self.matrix} if self.matrix else {})
        return Batch.of(dict(sorted(arrays.items())), dict(self.numbers))


class _DerivativeOps(JaxOps, TransposableOps):
    def frozen(self, tree: State) -> State:
        return map_arrays(jax.lax.stop_gradient, tree)


def _in_callback(call: _Call, batch: Batch) -> Results:
    """The kernel, on XLA's own buffers. It sees the bounds' values, and can specialise on them."""

    def solve(_: Any, results: Results, arrays: Results) -> None:
        given, into = ({k: np.asarray(v) for k, v in part.items()} for part in (arrays, results))
        on_host = call.batch(given)
        for name, values in host.run_plan(call.plan, on_host, call.options).items():
            if name in into:
                into[name][...] = values

    arrays = {k: a for k, a in batch.arrays.items() if a is not call.matrix}
    shapes = {
        k: jax.ShapeDtypeStruct((*batch.shape, size), batch.dtype)
        for k, size in call.outputs(batch).items()
    }
    return varying_like(batch, buffer_callback(solve, shapes)(arrays))


def _in_xla(call: _Call, batch: Batch, on_cpu: bool) -> Results:
    results = run_in_xla(call.plan, batch, on_cpu)
    return {name: results[name] for name in call.outputs(batch)}


def _on_any_platform(call: _Call, arrays: Results) -> Results:
    batch = call.batch(arrays)
    if call.options.engine == "array" or not batch.count:
        return _in_xla(call, batch, jax.default_backend() == "cpu")
    if call.options.engine == "fused":
        if jax.default_backend() != "cpu":
            raise ValueError('inside a JAX transformation, engine="fused" needs a CPU: use "auto"')
        return _in_callback(call, batch)
    return jax.lax.platform_dependent(
        arrays,
        cpu=lambda arrays: _in_callback(call, call.batch(arrays)),
        default=lambda arrays: _in_xla(call, call.batch(arrays), on_cpu=False),
    )


@partial(jax.jit, static_argnums=0)
def _mappable(call: _Call, arrays: Results) -> Results:
    """A mapped axis becomes one more batch axis."""

    @jax.custom_batching.custom_vmap
    def solve(arrays: Results) -> Results:
        return where_it_lies(partial(_on_any_platform, call), arrays, call.batch(arrays).shape)

    @solve.def_vmap
    def solve_mapped(
        size: int, mapped: list[dict[str, bool]], arrays: Results
    ) -> tuple[Results, Any]:
        results = _mappable(call, {k: a if mapped[0][k] else a[None] for k, a in arrays.items()})
        return results, dict.fromkeys(results, True)

    return solve(arrays)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(call: _Call, arrays: Results) -> Results:
    return _mappable(call, arrays)


@partial(jax.jit, static_argnums=0)
def _changes(call: _Call, arrays: Results, results: Results, changes: Results) -> Results:
    def locally(parts: tuple[Results, Results, Results]) -> Results:
        batch, changes = call.batch(parts[0]).densified(), parts[2]
        changes = changes | ({"A": jnp.zeros_like(batch.arrays["A"])} if call.matrix else {})
        xp = _DerivativeOps(batch.dtype, jax.default_backend() == "cpu")
        return changes_in_results(xp, call.plan, batch, parts[1], changes)

    return where_it_lies(locally, (arrays, results, changes), call.batch(arrays).shape)


@_differentiable.defjvp
def _with_changes(
    call: _Call, primals: tuple[Results], tangents: tuple[Results]
) -> tuple[Results, Results]:
    results = _differentiable(call, *primals)
    changed = _changes(call, *primals, results, *tangents)
    return results, {
        k: changed[k] if k in changed else jnp.zeros_like(v) for k, v in results.items()
    }


class JaxBackend(Backend):
    takes_entries = True

    def prepare_entries(self, matrix: Entries) -> Entries:
        return matrix.astype(self.prepare(matrix.values[:0]).dtype)

    def adopt(self, array: Array, device: Any = None) -> Array:
        return array if library_of(array) == self.name else jnp.asarray(to_numpy(array))

    def prepare(self, array: Array, like: Array | None = None) -> Array:
        if like is None:
            adopted = self.adopt(array)
            if adopted.dtype.itemsize < array.dtype.itemsize:
                warnings.warn(_LOST_PRECISION, stacklevel=5)
            return adopted
        # NumPy's arrays stay as they are, so that their values can be read inside a trace.
        return (array if library_of(array) == self.name else to_numpy(array)).astype(like.dtype)

    def run(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        arrays = {k: a for k, a in batch.arrays.items() if not isinstance(a, Entries)}
        if any(map(is_traced, arrays.values())) or is_sharded(arrays):
            options = replace(options, advance=None)
            plan = plan.with_every_result() if isinstance(plan, Differentiable) else plan
            matrix = None if "A" in arrays else batch.arrays["A"]
            call = _Call(plan.specialised(batch), tuple(batch.numbers.items()), options, matrix)
            full = batch.with_full_rank().arrays
            return _differentiable(call, {name: full[name] for name in arrays})
        placed = [a for a in arrays.values() if getattr(a, "committed", False)]
        device = next(iter((placed or [arrays.get("A", jnp.zeros(()))])[0].devices()))
        if options.engine == "array" or (options.engine == "auto" and device.platform != "cpu"):
            return run_in_xla(plan.specialised(batch), batch, device.platform == "cpu")
        on_host = batch.including({name: np.asarray(array) for name, array in arrays.items()})
        return jax.device_put(host.run_plan(plan, on_host, options), device if placed else None)


def load() -> Backend:
    return JaxBackend("jax", jnp)
