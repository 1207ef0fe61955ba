"""Fill SciPy's result fields from a solution."""

from typing import Any

import numpy as np

from lpx._backends.registry import backend_of
from lpx._core.libraries import namespace_of
from lpx._core.primitives import Array
from lpx._data.linprog_result import LinprogResult, message_for
from lpx._data.problem import Problem
from lpx._data.solution import Solution


def _activity(A: Array, x: Array) -> Array:
    if isinstance(x, np.ndarray):
        return (A @ x[..., None])[..., 0]
    # A failed member's NaN must not reach a shared matrix's derivative, and JAX's @ may be TF32.
    xp, known = namespace_of(x), x == x
    activity = xp.sum(A * xp.where(known, x, 0.0)[..., None, :], axis=-1)
    return xp.where(xp.all(known, axis=-1, keepdims=True), activity, xp.nan)


def from_solution(solution: Solution, problem: Problem, inequalities: int) -> LinprogResult:
    x, n = solution.x, solution.x.shape[-1]
    xp, library = namespace_of(x), backend_of(x)

    def own(value: Any) -> Array:
        return value if isinstance(value, float) else library.prepare(value, x)

    def marginals(z: Array, side: int) -> Array:
        # Where no vertex was found, the sign alone says which bound a reduced cost belongs to.
        belongs = (basis == side) | (no_vertex & (side * z < 0))
        return z * xp.astype(belongs, z.dtype) + 0.0

    assert solution.basis is not None
    basis, residual = solution.basis[..., :n], own(problem.row_upper) - _activity(own(problem.A), x)
    y, no_vertex = solution.row_dual, xp.all(solution.basis == 2, axis=-1, keepdims=True)
    parts = {
        "ineqlin": (residual[..., :inequalities], y[..., :inequalities]),
        "eqlin": (residual[..., inequalities:], y[..., inequalities:]),
        "lower": (x - own(problem.lower), marginals(solution.reduced_cost, -1)),
        "upper": (own(problem.upper) - x, marginals(solution.reduced_cost, 1)),
    }
    is_single = isinstance(x, np.ndarray) and x.ndim == 1
    status = int(solution.status) if is_single else solution.status
    result = LinprogResult(message=message_for(status), success=status == 0, status=status)
    result.update(fun=solution.objective, x=x, nit=solution.iterations)
    result.update(slack=parts["ineqlin"][0], con=parts["eqlin"][0])
    result.update({k: LinprogResult(residual=r, marginals=m) for k, (r, m) in parts.items()})
    if is_single:
        return _as_scipy_gives_it(result)
    nodes, zeros = xp.zeros_like(solution.iterations), xp.zeros_like(solution.objective)
    result.update(mip_node_count=nodes, mip_dual_bound=zeros, mip_gap=zeros)
    return result


def _as_scipy_gives_it(result: LinprogResult) -> LinprogResult:
    """For one NumPy problem: Python scalars, and None where there is no solution."""
    result.update(fun=float(result["fun"]), nit=int(result["nit"]), crossover_nit=0)
    result.update(mip_node_count=0, mip_dual_bound=0.0, mip_gap=0.0)
    if not result.success:
        result.update(dict.fromkeys(("x", "fun", "slack", "con")))
        for name in ("ineqlin", "eqlin", "lower", "upper"):
            result[name].update(residual=None, marginals=None)
    return result
