"""Fill SciPy's result fields from a solution."""

from typing import Any

import numpy as np

from lpx._api.scipy_like.options import warn
from lpx._backends.registry import backend_of
from lpx._core.coo import CooMatrix
from lpx._core.libraries import namespace_of, readable, to_numpy
from lpx._core.primitives import Array
from lpx._data.assembly import dense
from lpx._data.linprog_result import LinprogResult, message_for
from lpx._data.problem import Problem, stored_matrix
from lpx._data.solution import Solution
from lpx._pipeline.dispatch import tableau_fits

_PARTS = ("ineqlin", "eqlin", "lower", "upper")
_NO_BRANCHING = {"mip_node_count": 0, "mip_dual_bound": 0.0, "mip_gap": 0.0}
_NO_VERTEX = "lpx.linprog proved an optimum, but found no vertex. Its x may lie between vertices."


def _activity(A: Array, x: Array) -> Array:
    if isinstance(A, CooMatrix):
        return A.dot(x)
    if isinstance(x, np.ndarray):
        return (A @ x[..., None])[..., 0]
    # A failed member's NaN must not reach a shared matrix's derivative, and JAX's @ may be TF32.
    xp, known = namespace_of(x), x == x
    activity = xp.sum(A * xp.where(known, x, 0.0)[..., None, :], axis=-1)
    return xp.where(xp.all(known, axis=-1, keepdims=True), activity, xp.nan)


def _result(
    status: Any, fun: Any, x: Any, nit: Any, residuals: Any, marginals: Any
) -> LinprogResult:
    result = LinprogResult(
        message=message_for(status), success=status == 0, status=status, fun=fun, x=x, nit=nit
    )
    result["slack"], result["con"] = residuals[:2]
    for name, residual, prices in zip(_PARTS, residuals, marginals, strict=True):
        result[name] = LinprogResult(residual=residual, marginals=prices)
    return result


def for_one(
    status: Any,
    fun: Any,
    nit: Any,
    x: Array,
    y: Array,
    z: Array,
    sides: Array | None,
    data: tuple[Any, ...],
    inequalities: int,
) -> LinprogResult:
    """As SciPy gives it: Python scalars, and None where there is no solution.

    `data` is the matrix, the rows' upper limits and both bounds. `sides` is the columns' basis.
    """
    if sides is None and not status and tableau_fits(data[0].shape):
        warn(_NO_VERTEX)
    if status:
        result = _result(int(status), None, None, int(nit), [None] * 4, [None] * 4)
    else:
        A, limits, lower, upper = data
        slack, sides = limits - A.dot(x), -np.sign(z) if sides is None else sides
        residuals = slack[:inequalities], slack[inequalities:], x - lower, upper - x
        of_bounds = z * (sides == -1) + 0.0, z * (sides == 1) + 0.0
        marginals = y[:inequalities], y[inequalities:], *of_bounds
        result = _result(0, float(fun), x, int(nit), residuals, marginals)
    result.update(_NO_BRANCHING, crossover_nit=0)
    return result


def from_solution(solution: Solution, problem: Problem, inequalities: int) -> LinprogResult:
    x, y, z, status = solution.x, solution.row_dual, solution.reduced_cost, solution.status
    xp, library = namespace_of(x), backend_of(x)
    A = stored_matrix(problem)
    A = A if isinstance(A, CooMatrix) and xp is np else library.prepare(dense(A), x)
    limits, lower, upper = (
        value if isinstance(value, float) else library.prepare(value, x)
        for value in (problem.row_upper, problem.lower, problem.upper)
    )
    basis = xp.full_like(x, 2) if solution.basis is None else solution.basis
    sides, data = basis[..., : x.shape[-1]], (A, limits, lower, upper)
    # Where no vertex was found, the sign alone says which bound a reduced cost belongs to.
    no_vertex = xp.all(basis == 2, axis=-1, keepdims=True)
    if isinstance(x, np.ndarray) and x.ndim == 1:
        scalars = status, solution.objective, solution.iterations
        return for_one(*scalars, x, y, z, None if no_vertex else sides, data, inequalities)
    lacking = readable(no_vertex[..., 0] & (status == 0))
    if (
        solution.basis is not None
        and x.shape[-1]
        and lacking is not None
        and to_numpy(lacking).any()
    ):
        warn(_NO_VERTEX)
    slack = limits - _activity(A, x)
    residuals = slack[..., :inequalities], slack[..., inequalities:], x - lower, upper - x
    belongs = ((sides == side) | (no_vertex & (side * z < 0)) for side in (-1, 1))
    of_bounds = (z * xp.astype(mask, z.dtype) + 0.0 for mask in belongs)
    marginals = y[..., :inequalities], y[..., inequalities:], *of_bounds
    result = _result(status, solution.objective, x, solution.iterations, residuals, marginals)
    nodes, zeros = xp.zeros_like(solution.iterations), xp.zeros_like(solution.objective)
    result.update(mip_node_count=nodes, mip_dual_bound=zeros, mip_gap=zeros)
    return result
