"""Solve again in float64 the members that float32 leaves in doubt, inside a compiled program."""

from collections.abc import Callable

import numpy as np

from lpx._backends.jax.chunks import in_stages
from lpx._backends.jax.ops import JaxOps
from lpx._backends.portable.precision import narrowed, widened
from lpx._backends.portable.stages import gathered
from lpx._core.libraries import is_traced
from lpx._core.primitives import Array
from lpx._core.program import Batch, Plan, Results, Widening

# Few members are in doubt as a rule, and each chunk costs as much as a full one.
_CHUNK_SHARE, _LARGEST_CHUNK = 32, 4096


def needs_two_precisions(plan: Plan, batch: Batch) -> bool:
    return bool(batch.dtype == np.float32 and isinstance(plan, Widening) and batch.count)


def in_two_precisions(run: Callable[[Plan, Batch], Results], plan: Plan, batch: Batch) -> Results:
    """The caller enables x64."""
    assert isinstance(plan, Widening)
    (narrow, wide), xp = plan.by_precision(batch), JaxOps(batch.dtype)
    if narrow is None:
        return narrowed(xp, run(wide, widened(xp, batch)))
    results, size = run(narrow, batch), min(-(-batch.count // _CHUNK_SHARE), _LARGEST_CHUNK)
    if not is_traced(selected := plan.needs_double(results, batch.numbers)) and not selected.any():
        return results

    def solve(_: Array, members: Array, before: Results) -> Results:
        redone = run(wide, widened(xp, gathered(xp.member_values, batch, members)))
        return {name: redone[name].astype(batch.dtype) for name in before.keys() & redone.keys()}

    return in_stages(solve, size, (plan.needs_double,), batch.numbers, results)
