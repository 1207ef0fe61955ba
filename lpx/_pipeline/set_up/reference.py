"""The reference: a typical member of a batch with one matrix, which is solved once for them all."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from lpx._core.libraries import namespace_of
from lpx._core.primitives import Array, Mask, Ops
from lpx._core.program import Batch, Results, own_axes
from lpx._lp.model import BETWEEN, INFINITE_BOUND
from lpx._lp.status import Status
from lpx._methods.simplex.revised.known_bases import FromKnownBases
from lpx._pipeline.attempts import REFERENCE_RESULTS, Attempt
from lpx._pipeline.structure import REFERENCE_FIELDS, REFERENCE_PREFIX, START_PREFIX
from lpx._pipeline.verdict import is_optimal

_SAMPLE = 15
# In units of the members' median distance.
_FAR = 3.0


def typical_member(batch: Batch) -> Batch:
    """Made from some evenly spaced members, with the first one's start."""
    arrays = {}
    for name, array in batch.arrays.items():
        if name in REFERENCE_FIELDS:
            arrays[name] = typical_vector(array)
        elif name.startswith(START_PREFIX) or batch.is_shared(name):
            extra = array.ndim - own_axes(name)
            arrays[name] = array[(*[0] * extra, ...)] if extra else array
    return batch.of_one(arrays)


def typical_vector(array: Array) -> Array:
    """Each entry as most members have it, or else a mean, which is feasible if they all are.

    The mean leaves out members that are far from the median.
    """
    xp, leading = namespace_of(array), array.shape[:-1]
    if max(leading, default=1) == 1:
        return array[(*[0] * len(leading), ...)]
    each = round(_SAMPLE ** (1 / sum(length > 1 for length in leading)))
    key: Any = tuple(slice(None, None, -(-length // each)) for length in leading)
    sample = xp.reshape(array[(*key, ...)], (-1, array.shape[-1]))
    middle, count = xp.sort(sample, axis=0)[sample.shape[0] // 2, ...], sample.shape[0]
    varies = 2 * xp.count_nonzero(sample == middle, axis=0) <= count
    is_finite = xp.abs(sample) < INFINITE_BOUND
    varies, zeros = varies & xp.all(is_finite, axis=0), xp.zeros_like(sample)
    sample = xp.where(varies, sample, zeros)
    distance = xp.sum(xp.abs(sample - xp.where(varies, middle, zeros)), axis=1, keepdims=True)
    near = xp.astype(distance <= _FAR * xp.sort(distance, axis=0)[count // 2, ...], sample.dtype)
    return xp.where(varies, xp.sum(near * sample, axis=0) / xp.sum(near), middle)


def as_reference(member: Results, results: Results) -> Results:
    """Inputs for the other members."""
    known = {name: member[name] for name in REFERENCE_FIELDS}
    known |= {name: results[name] for name in REFERENCE_RESULTS}
    return {REFERENCE_PREFIX + name: values for name, values in known.items()}


def basis_as_reference(member: Results, basis: Array) -> Results:
    """A reference that has not been solved, and only lends its basis."""
    xp, like = namespace_of(basis), {"x": "c", "reduced_cost": "c", "row_dual": "row_lower"}
    results = {k: xp.zeros_like(member[like.get(k, "offset")]) for k in REFERENCE_RESULTS}
    unsolved = results["status"] + float(Status.ITERATION_LIMIT)
    return as_reference(member, results | {"status": unsolved, "basis": basis})


def _is_feasible(xp: Ops, inputs: Mapping[str, Any], own: Mapping[str, Any]) -> Mask:
    """Whether the member's region is within the reference's, and holds its optimum."""
    x, holds = own["x"], is_optimal(own["status"])
    # A row's new limit must leave room for the rounding of its sum.
    activity, error = inputs["A"] @ x, 4.0 * xp.eps * (abs(inputs["A"]) @ xp.abs(x))
    for prefix, low, high in (("", x, x), ("row_", activity - error, activity + error)):
        lower, upper = inputs[prefix + "lower"], inputs[prefix + "upper"]
        least, most = own[prefix + "lower"], own[prefix + "upper"]
        within = (lower >= least) & (lower <= xp.maximum(least, low))
        holds = holds & xp.every(within & (upper <= most) & (upper >= xp.minimum(most, high)))
    return holds


def _at_cheapest_bounds(
    xp: Ops, inputs: Mapping[str, Any], x: Array, maximize: bool
) -> tuple[Mask, Results]:
    """Bound filtering (Gleixner et al., 2017): whether zero duals prove x, and their results."""
    c, offset = inputs["c"], inputs["offset"]
    cheapest = xp.where(c < 0.0 if maximize else c > 0.0, inputs["lower"], inputs["upper"])
    objective, terms = xp.dot(c, x) + offset, xp.dot(xp.abs(c), xp.abs(x)) + xp.abs(offset)
    # The only error is the rounding of a sum, which must not cancel.
    is_exact = xp.isfinite(terms) & (terms <= 2.0 * xp.abs(objective))
    gap = xp.where(terms > 0.0, 2.0 * xp.data_eps, 0.0)
    results = {"reduced_cost": c, "objective": objective, "gap": gap}
    results |= dict.fromkeys(("row_dual", "dual_residual", "basis", "pivoted"), 0.0)
    return is_exact & xp.every((c == 0.0) | (x == cheapest)), results


@dataclass(frozen=True)
class AttemptUnlessKnown(Attempt):
    """A member for which the reference's x is still optimal takes that, with its proof."""

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        own = {k: inputs[REFERENCE_PREFIX + k] for k in (*REFERENCE_FIELDS, *REFERENCE_RESULTS)}
        (m, n), needs_vertex = inputs["A"].shape, self.algorithm == FromKnownBases(to_vertex=True)
        cheapest = partial(_at_cheapest_bounds, xp, inputs, own["x"], self.structure.maximize)

        def has_other_costs() -> Mask:
            return xp.some(inputs["c"] != own["c"]) | (inputs["offset"] != own["offset"])

        def is_proven(_: Mask) -> Mask:
            if needs_vertex:
                # A free variable that rests at zero may have gained a bound.
                return ~has_other_costs() & xp.every(own["basis"] != BETWEEN)
            return xp.when(has_other_costs(), lambda _: cheapest()[0], xp.full(1, True))

        def with_zero_duals(known: Results) -> Results:
            changes = cheapest()[1].items()
            return known | {name: xp.spread(v, self.outputs[name]) for name, v in changes}

        def take(_: Results) -> Results:
            known = {"farkas": xp.full(m, math.nan), "ray": xp.full(n, math.nan)}
            known = own | known | {"iterations": xp.full(1, 0.0)}
            known = {name: known[name] for name in self.outputs}
            return known if needs_vertex else xp.when(has_other_costs(), with_zero_duals, known)

        def solve(_: Results) -> Results:
            results = Attempt.__call__(self, xp, inputs)
            return {name: xp.array(results[name]) for name in self.outputs}

        is_known = xp.when(_is_feasible(xp, inputs, own), is_proven, xp.full(1, False))
        results = {name: xp.unset(size) for name, size in self.outputs.items()}
        return xp.when(~is_known, solve, xp.when(is_known, take, results))
