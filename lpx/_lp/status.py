from enum import IntEnum


class Status(IntEnum):
    """The outcome of one linear program. OPTIMAL, INFEASIBLE and UNBOUNDED are proved.

    CuPy cannot compare its arrays with an enum. `solution.status == Status.INFEASIBLE.value`
    and `solution.success` work in every library.

    Example:
        >>> lpx.Status(int(lpx.solve(lpx.Problem([-1], [[1]])).status)).name
        'UNBOUNDED'
    """

    OPTIMAL = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NUMERICAL_ERROR = 4
    INVALID = 5


MEANINGS = {
    Status.OPTIMAL: "Optimization terminated successfully.",
    Status.ITERATION_LIMIT: "The iteration limit was reached.",
    Status.INFEASIBLE: "The problem is infeasible.",
    Status.UNBOUNDED: "The problem is unbounded.",
    Status.NUMERICAL_ERROR: "No answer could be certified.",
    Status.INVALID: "The data holds NaN, or an infinite cost or coefficient.",
}


class SolveError(RuntimeError):
    """Raised by `Solution.raise_for_status`.

    Example:
        >>> try:
        ...     lpx.solve(lpx.Problem([-1], [[1]])).raise_for_status()
        ... except lpx.SolveError as error:
        ...     "UNBOUNDED" in str(error)
        True
    """
