from enum import IntEnum


class Status(IntEnum):
    """The outcome of one linear program. OPTIMAL, INFEASIBLE and UNBOUNDED are proved."""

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
ADVICE = {
    Status.ITERATION_LIMIT: 'Raise max_iter, or use method="auto".',
    Status.INFEASIBLE: "The solution's explain(problem) names the rows and bounds in conflict.",
    Status.UNBOUNDED: "Bound the variables that its ray moves.",
    Status.NUMERICAL_ERROR: 'Try float64, method="auto", a larger tol, or no huge finite bounds.',
    Status.INVALID: "Check the inputs.",
}


class SolveError(RuntimeError):
    """Raised by `Solution.raise_for_status`."""
