"""A batch with `PatchedVector`s is solved in blocks, so that only a few are ever held in full."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from lpx._core.libraries import is_varied, namespace_of, readable
from lpx._core.program import Results
from lpx._data.patched_vector import PatchedVector, in_full
from lpx._data.problem import OWN_AXES, Problem, arrays_in, members_by, with_fields

_FLOATS_PER_BLOCK = 8_000_000


def _patched(problem: Problem) -> dict[str, PatchedVector]:
    return {k: v for k in OWN_AXES if isinstance(v := vars(problem)[k], PatchedVector)}


def written_out(problem: Problem) -> Problem:
    if not (patched := _patched(problem)):
        return problem
    full = {id(vector): in_full(vector) for vector in patched.values()}
    return with_fields(problem, {name: full[id(vector)] for name, vector in patched.items()})


def block_count(problem: Problem) -> int:
    """One where a derivative or a trace needs every vector anyway."""
    floats = sum(math.prod(vector.shape) for vector in _patched(problem).values())
    if floats <= _FLOATS_PER_BLOCK:
        return 1
    arrays = [array for array in arrays_in(problem).values() if hasattr(array, "device")]
    is_known = all(readable(array) is not None and not is_varied(array) for array in arrays)
    return -(-floats // _FLOATS_PER_BLOCK) if is_known else 1


def in_blocks(
    run: Callable[[Problem, Mapping[str, Any]], Results],
    problem: Problem,
    extras: Mapping[str, Any],
) -> Results:
    """Along the batch's longest axis."""
    if (count := block_count(problem)) == 1:
        return run(written_out(problem), extras)
    shape = problem.batch_shape
    axis = shape.index(length := max(shape)) - len(shape)
    size, parts = -(-length // count), []
    for start in range(0, length, size):

        def block(value: Any, own_axes: int, start: int = start) -> Any:
            if getattr(value, "ndim", 0) < own_axes - axis or value.shape[axis - own_axes] == 1:
                return value
            span = slice(start, min(start + size, length))
            return value[(..., span, *[slice(None)] * (own_axes - axis - 1))]

        part = written_out(members_by(problem, block))
        parts.append(run(part, {name: block(v, name != "mu") for name, v in extras.items()}))
    xp, names = namespace_of(next(iter(parts[0].values()))), set.intersection(*map(set, parts))
    return {name: xp.concat([part.pop(name) for part in parts], axis=axis - 1) for name in names}
