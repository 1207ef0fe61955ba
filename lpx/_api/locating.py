"""The entry points to Tapia and Zhang's indicator."""

from numbers import Real
from typing import Any

import numpy as np

from lpx._api.batching import to_solution
from lpx._api.settings import Settings, per_member, whole_number
from lpx._core.entry_points import entry_point
from lpx._core.primitives import Array
from lpx._data.assembly import constant_like, dense, joined
from lpx._data.inputs import as_arrays
from lpx._data.problem import Problem, matrix_shape, require_problem, stored_matrix
from lpx._data.solution import Solution, noting
from lpx._pipeline.indicators import Indicator, Preference
from lpx._pipeline.plans import Solve
from lpx._pipeline.structure import START_PREFIX


@entry_point
def indicator(
    A: Any,
    x: Any,
    steps: int | None = None,
    *,
    dual: bool = False,
    epsilon: float | None = None,
    backend: Any = None,
    engine: str = "auto",
    threads: int | None = None,
) -> Array:
    """Tapia and Zhang's iteration for `Ax = b, x >= 0`, which converges cubically to `sign(x*)`.

    Here x* is the nondegenerate vertex that x is near. Nothing is certified: for that, use
    `locate_vertex`. `backend`, `engine` and `threads` are as in `solve`.

    Args:
        A: `(..., m, n)`.
        x: An approximate solution, `(..., n)`. With `dual`, approximate reduced costs.
        steps: How many steps to take. By default, until each entry is within `epsilon` of 0 or
            1, and at most 50.
        dual: Start from `1 / x`.
        epsilon: By default, the square root of the float type's precision.

    Returns:
        `(..., n)`, between 0 and 1.

    Example:
        >>> lpx.indicator([[1, 1, 1]], [0.9, 0.06, 0.04]).round().tolist()
        [1.0, 0.0, 0.0]
    """
    settings = Settings(backend, engine, threads=threads)
    steps = whole_number("steps", steps, least=0)
    if epsilon is not None and not (isinstance(epsilon, Real) and 0 <= epsilon < 0.5):
        raise ValueError(f"epsilon must be a number in [0, 0.5), not {epsilon!r}")
    A, x = as_arrays({"A": A, "x": x}).values()
    if A.ndim < 2 or x.shape[-1:] != A.shape[-1:]:
        raise ValueError(
            f"A has shape {tuple(A.shape)} and x has {tuple(x.shape)}, but they must be "
            "(..., m, n) and (..., n)"
        )
    plan = Indicator(steps, epsilon and float(epsilon), bool(dual))
    return settings.run(plan, Problem(x, A), {})["p"][..., : x.shape[-1]]


@entry_point
def locate_vertex(
    problem: Problem,
    x: Any,
    *,
    backend: Any = None,
    engine: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
) -> Solution:
    """From any solver's rough answer x, `(..., n)`, to a certified optimal vertex and its basis.

    The indicator names a basis. Where that is not optimal, the simplex method goes on from it, and
    `iterations` counts them. The other arguments are those of `solve`.

    Args:
        problem: One LP, or a batch of them.
        x: A point near each one's optimum.

    Returns:
        A solution with its `basis`.

    Example:
        >>> problem = lpx.Problem([1, 2], [[1, 1]], row_lower=3)
        >>> lpx.locate_vertex(problem, [2.9, 0.1]).x.tolist()
        [3.0, 0.0]
    """
    require_problem(problem)
    settings = Settings(backend, engine, tol, max_iter, threads)
    m, n = matrix_shape(problem)
    x = as_arrays({"c": problem.c, "x": per_member("x", x, problem, n)})["x"]
    start = {START_PREFIX + "x": x}
    if m and n:
        results = settings.run(Preference(), _with_slacks(problem, x), {})
        start[START_PREFIX + "preference"] = results["preference"]
    plan = Solve((), maximize=problem.maximize, vertex=True, warm_start=True, fallback=True)
    solution = to_solution(settings.run(plan, problem, start), problem, vertex=True)
    return noting(solution, settings.tried())


def _with_slacks(problem: Problem, x: Array) -> Problem:
    """The matrix and the bounds of (x, s), with x in the place of the costs."""
    (m, n), like = matrix_shape(problem), problem.c

    def side(of_x: Any, of_s: Any) -> Array:
        parts = (of_x, n), (of_s, m)
        return joined([bound + constant_like(np.zeros(size), like) for bound, size in parts])

    K = joined([dense(stored_matrix(problem)), constant_like(-np.identity(m), like)], own_axes=2)
    v = joined([x, constant_like(np.zeros(m), x)])
    return Problem(
        v,
        K,
        lower=side(problem.lower, problem.row_lower),
        upper=side(problem.upper, problem.row_upper),
    )
