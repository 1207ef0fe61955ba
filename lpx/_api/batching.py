"""From a `Problem` to the arrays that an engine takes, and from its results to a `Solution`."""

from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from lpx._backends.portable.backend import Backend
from lpx._core.coo import CooMatrix
from lpx._core.libraries import namespace_of, readable, unbroadcast
from lpx._core.patching import PATCH, PATCH_COLUMNS, PATCH_ROWS, PATCH_VALUES
from lpx._core.primitives import Array
from lpx._core.program import Batch, Results, broadcast_shapes, own_axes
from lpx._data.assembly import dense
from lpx._data.patched import is_listed
from lpx._data.problem import (
    Problem,
    arrays_in,
    is_number,
    matrix_shape,
    stored_matrix,
)
from lpx._data.solution import History, Solution
from lpx._lp.model import BETWEEN
from lpx._lp.status import Status
from lpx._pipeline.attempts import SCALAR_RESULTS
from lpx._pipeline.history import HISTORY_SCALARS
from lpx._pipeline.verdict import is_optimal

# A sparse matrix of so few entries in all is no burden dense.
_MOST_MADE_DENSE = 2000
_OPTIMAL = np.array(Status.OPTIMAL, np.int32)
_NO_FIELDS = dict.fromkeys(field.name for field in fields(Solution))


def to_batch(problem: Problem, backend: Backend, extras: Mapping[str, Array]) -> Batch:
    """Every vector gets its full length, and a problem with no rows or columns gets an idle one.

    An upper bound that is the very same array as the lower stays so.
    """
    data = arrays_in(problem) | dict(extras)
    A = data.pop("A")
    m, n = A.shape[-2:]
    leading = [tuple(A.shape[:-2])]
    if PATCH_VALUES in data:
        patch = stored_matrix(problem)
        data |= {PATCH_ROWS: patch.rows, PATCH_COLUMNS: patch.columns}
        if not len(patch.rows):
            leading.append(tuple(patch.values.shape[:-1]))
            data = {name: value for name, value in data.items() if name not in PATCH}
    given = {}
    if is_listed(A) and backend.takes_coo and m * n > _MOST_MADE_DENSE:
        arrays = {"A": backend.prepare_coo(CooMatrix.of(A))}
    else:
        given["A"] = unbroadcast(dense(A), 2)
        arrays = {"A": backend.prepare(given["A"])}
    for name, value in data.items():
        size, lower = m if "row_" in name else n, name.replace("upper", "lower")
        if lower != name and value is data.get(lower):
            arrays[name] = arrays[lower]
            continue
        if is_number(value):
            value = np.full(1 if name == "offset" else size, value)
        elif name in ("offset", "mu") or not value.ndim:
            value = value[..., None]
        leading.append(tuple(value.shape[:-1]))
        given[name] = unbroadcast(value, 1)
        value = backend.prepare(given[name], like=arrays["A"])
        if name.endswith(("lower", "upper")) and value.shape[-1] != size:
            value = namespace_of(value).broadcast_to(value, (*value.shape[:-1], size))
        arrays[name] = value
    if not (m and n):
        arrays = {name: _padded(array, own_axes(name)) for name, array in arrays.items()}
    dtype, originals = arrays["A"].dtype, {}
    if backend.keeps_originals and m and n:
        on_host = {name: own for name, own in given.items() if type(own) is np.ndarray}
        originals = {k: v.astype(f"f{dtype.itemsize}", copy=False) for k, v in on_host.items()}
    return Batch(broadcast_shapes(leading), dtype, arrays, {}, originals=originals)


def _padded(array: Array, axes: int) -> Array:
    if 0 not in array.shape[-axes:]:
        return array
    xp = namespace_of(array)
    shape = (*array.shape[:-axes], *(max(1, length) for length in array.shape[-axes:]))
    # The sum of nothing is a zero of the right type, on the right device.
    return xp.broadcast_to(xp.sum(array), shape)


def to_solution(
    results: Results, problem: Problem, vertex: bool = False, dropped: tuple[str, ...] = ()
) -> Solution:
    m, n = matrix_shape(problem)
    xp = np if type(results["status"]) is np.ndarray else namespace_of(results["status"])
    astype = np.ndarray.astype if xp is np else xp.astype
    values = {name: results[name][..., 0] for name in SCALAR_RESULTS}
    for name in ("status", "iterations"):
        values[name] = astype(values[name], xp.int32)
    for size, names in ((n, ("x", "reduced_cost", "ray")), (m, ("row_dual", "farkas"))):
        for name in names:
            if name in dropped:
                values[name] = None
            else:
                values[name] = results[name] if size else results[name][..., :0]
    if vertex and "basis" not in dropped:
        no_vertex = is_optimal(results["status"]) & (results["pivoted"] == 0)
        codes = astype(results["basis"], xp.int8)
        if xp is not np or no_vertex.any():
            codes = xp.where(no_vertex, xp.full_like(codes[..., :1], int(BETWEEN)), codes)
        # An idle row or column may have been added, in which case every true row is basic.
        codes = codes if m and n else codes[..., :n] if n else xp.zeros_like(codes[..., 1 : 1 + m])
        values["basis"] = codes
    if "history" in results:
        values["history"] = _to_history(results["history"], values["iterations"], n)
    # A loop of small LPs would notice a frozen dataclass's own constructor.
    solution = object.__new__(Solution)
    vars(solution).update(_NO_FIELDS, **values)
    return solution


def copy_of_optimum(results: Results) -> Solution:
    """What `to_solution` gives for a copy of one OPTIMAL member's results, in half the time."""
    solution = object.__new__(Solution)
    own = vars(solution)
    for name in ("x", "row_dual", "reduced_cost"):
        own[name] = results[name].copy()
    for name in ("objective", "primal_residual", "dual_residual", "gap"):
        own[name] = results[name].squeeze().copy()
    own["status"] = _OPTIMAL.copy()
    own["iterations"] = results["iterations"].squeeze().astype(_OPTIMAL.dtype)
    return solution


def _to_history(log: Array, iterations: Array, columns: int) -> History:
    xp, width = namespace_of(log), HISTORY_SCALARS + max(columns, 1)
    entries = xp.reshape(log, (*log.shape[:-1], log.shape[-1] // width, width))
    if (counts := readable(iterations)) is not None and 0 not in counts.shape:
        steps = min(entries.shape[-2], int(namespace_of(counts).max(counts)) + 1)
        entries = entries[..., :steps, :]
    objective, primal, dual, measure = (entries[..., k] for k in range(HISTORY_SCALARS))
    return History(
        objective, primal, dual, measure, entries[..., HISTORY_SCALARS : HISTORY_SCALARS + columns]
    )
