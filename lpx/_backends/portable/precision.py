"""Solve again in float64 the members that float32 leaves in doubt."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lpx._backends.portable.eager import EagerOps
from lpx._core.coo import CooMatrix
from lpx._core.primitives import Array
from lpx._core.program import Batch, EngineOptions, Plan, Results, Widening, own_axes

Run = Callable[[Plan, Batch, EngineOptions], Results]
_FLOATS_PER_BLOCK = 8_000_000


def widened(xp: Any, batch: Batch, members: Array) -> Batch:
    """The numbered members, in float64."""
    double = xp.namespace.float64

    def own(name: str, array: Array) -> Array:
        if isinstance(array, CooMatrix):
            return array.astype(double)
        if batch.is_shared(name):
            array = array[(*[0] * (array.ndim - own_axes(name)), ...)]
        else:
            array = xp.member_values(batch, name, members)
        return xp.namespace.astype(array, double)

    arrays = {name: own(name, array) for name, array in batch.arrays.items()}
    return replace(batch, shape=(members.shape[0],), dtype=arrays["A"].dtype, arrays=arrays)


def _has_double(xp: EagerOps) -> bool:
    return "float64" in xp.namespace.__array_namespace_info__().dtypes(device=xp.device)


def in_two_precisions(
    run: Run, xp: EagerOps, plan: Plan, batch: Batch, options: EngineOptions
) -> Results:
    if not (xp.is_single and isinstance(plan, Widening) and batch.count and _has_double(xp)):
        return run(plan, batch, options)
    (narrow, wide), space = plan.by_precision(), xp.namespace
    results = run(narrow, batch, options)
    flat = {name: space.reshape(values, (batch.count, -1)) for name, values in results.items()}
    if not xp.count_true(selected := plan.needs_double(flat, batch.numbers)):
        return results
    chosen, others = xp.indices(selected), xp.indices(~selected)
    size = max(1, _FLOATS_PER_BLOCK // batch.floats_per_member)
    blocks = (
        chosen[at : min(at + size, chosen.shape[0])] for at in range(0, chosen.shape[0], size)
    )
    parts = [run(wide, widened(xp, batch, at), replace(options, advance=None)) for at in blocks]
    for name in results.keys() & parts[0].keys():
        redone = space.astype(space.concat([part[name] for part in parts]), batch.dtype)
        joined = xp.interleave(redone, chosen, space.take(flat[name], others, axis=0), others)
        results[name] = space.reshape(joined, results[name].shape)
    return results
