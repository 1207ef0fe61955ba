"""Solve again in float64 the members that float32 leaves in doubt."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lpx._backends.portable.eager import EagerOps
from lpx._backends.portable.stages import FLOATS_PER_BLOCK, gathered
from lpx._core.coo import CooMatrix
from lpx._core.libraries import library_of
from lpx._core.primitives import Array
from lpx._core.program import Batch, EngineOptions, Plan, Results, Widening

Run = Callable[[Plan, Batch, EngineOptions], Results]


class Undoubted(Results):
    """Results of which the engine has already read back that no member needs float64."""


def widened(xp: Any, batch: Batch) -> Batch:
    def double(array: Array) -> Array:
        # What is on the host stays there, so that a trace can still read it.
        if isinstance(array, CooMatrix) or library_of(array) == "numpy":
            return array.astype(float)
        return xp.namespace.astype(array, xp.namespace.float64)

    arrays = {name: double(array) for name, array in batch.arrays.items()}
    return replace(batch, dtype=arrays["A"].dtype, arrays=arrays)


def narrowed(xp: Any, results: Results) -> Results:
    return {name: xp.namespace.astype(values, xp.dtype) for name, values in results.items()}


def _has_double(xp: EagerOps) -> bool:
    return "float64" in xp.namespace.__array_namespace_info__().dtypes(device=xp.device)


def in_two_precisions(
    run: Run, xp: EagerOps, plan: Plan, batch: Batch, options: EngineOptions
) -> Results:
    if not (xp.is_single and isinstance(plan, Widening) and batch.count and _has_double(xp)):
        return run(plan, batch, options)
    (narrow, wide), space = plan.by_precision(batch), xp.namespace
    if narrow is None:
        return narrowed(xp, run(wide, widened(xp, batch), options))
    results = run(narrow, batch, options)
    if isinstance(results, Undoubted):
        return results
    flat = {name: space.reshape(values, (batch.count, -1)) for name, values in results.items()}
    if not xp.count_true(selected := plan.needs_double(flat, batch.numbers)):
        return results
    chosen, others = xp.indices(selected), xp.indices(~selected)
    size = max(1, FLOATS_PER_BLOCK // batch.floats_per_member)
    blocks = (
        chosen[at : min(at + size, chosen.shape[0])] for at in range(0, chosen.shape[0], size)
    )
    options = replace(options, advance=None)
    parts = [
        run(wide, widened(xp, gathered(xp.member_values, batch, at)), options) for at in blocks
    ]
    for name in results.keys() & parts[0].keys():
        redone = space.astype(space.concat([part[name] for part in parts]), batch.dtype)
        joined = xp.interleave(redone, chosen, space.take(flat[name], others, axis=0), others)
        results[name] = space.reshape(joined, results[name].shape)
    return results
