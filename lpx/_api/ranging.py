"""How far each cost and bound can move before the optimal basis changes."""

from typing import NamedTuple

from lpx._api.settings import Settings, per_member
from lpx._core.entry_points import entry_point
from lpx._core.libraries import namespace_of
from lpx._core.primitives import Array
from lpx._data.problem import Problem, matrix_shape, require_problem
from lpx._data.solution import Solution
from lpx._pipeline.ranges import Ranges


class Ranging(NamedTuple):
    """For each datum, the least and the greatest value at which the basis is still optimal.

    Only that one datum moves, except that equal bounds move together. Members that are not
    OPTIMAL get NaN.

    Attributes:
        c: `(..., n, 2)`.
        lower: `(..., n, 2)`.
        upper: `(..., n, 2)`.
        row_lower: `(..., m, 2)`.
        row_upper: `(..., m, 2)`.

    Example:
        >>> problem = lpx.Problem([1, 2], [[1, 1]], row_lower=3)
        >>> lpx.ranging(problem, lpx.solve(problem, vertex=True)).c.shape
        (2, 2)
    """

    c: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array


@entry_point
def ranging(
    problem: Problem, solution: Solution, *, engine: str = "auto", threads: int | None = None
) -> Ranging:
    """The ranges over which a solution's basis stays optimal.

    Args:
        problem: The problem that was solved.
        solution: From `solve(problem, vertex=True)`.
        engine: As in `solve`.
        threads: As in `solve`.

    Returns:
        An interval for each cost and bound.

    Example:
        >>> problem = lpx.Problem([1, 2], [[1, 1]], row_lower=3)
        >>> lpx.ranging(problem, lpx.solve(problem, vertex=True)).c[0].tolist()
        [0.0, 2.0]
    """
    require_problem(problem)
    if not isinstance(solution, Solution) or solution.basis is None:
        raise ValueError("ranging needs a Solution with a basis: solve with vertex=True")
    if solution.x is None:
        raise ValueError('ranging needs the solution\'s x: solve with "x" in keep')
    m, n = matrix_shape(problem)
    known = {
        "x": per_member("solution.x", solution.x, problem, n),
        "basis": per_member("solution.basis", solution.basis, problem, n + m),
        "status": per_member("solution.status", solution.status[..., None], problem, 1),
    }
    xp, basis = namespace_of(solution.x), known["basis"]
    if not (m and n):
        # The idle row that is added is basic, and the idle column is not.
        idle = xp.zeros_like(xp.astype(known["status"], basis.dtype))
        known["basis"] = xp.concat(
            [basis[..., :n] if n else idle - 1, basis[..., n:] if m else idle], axis=-1
        )
    shape = max(m, 1), max(n, 1)
    plan = Ranges(problem.maximize)
    results = Settings(xp, engine, threads=threads).run(plan, problem, known)

    def pairs(name: str, start: int, count: int) -> Array:
        ends = [results[f"{name} {end}"][..., start : start + count] for end in ("from", "to")]
        return xp.stack(ends, axis=-1)

    of_rows = (pairs(name, shape[1], m) for name in ("lower", "upper"))
    return Ranging(*(pairs(name, 0, n) for name in ("c", "lower", "upper")), *of_rows)
