"""What to try when a member is not OPTIMAL, given what was tried."""

from typing import NamedTuple

from lpx._lp.status import Status

_FOR_A_PROOF = {
    Status.INFEASIBLE: "The solution's explain(problem) names the rows and bounds in conflict.",
    Status.UNBOUNDED: "Bound the variables that its ray moves.",
    Status.INVALID: "Check the inputs.",
}
_LAST_RESORT = (
    "The data spans more than the arithmetic can resolve: centre large values such as timestamps, "
    "drop needless huge bounds, or set tiny entries to zero. If it is nearly infeasible, set atol."
)


class Tried(NamedTuple):
    """How a call departed from the defaults. A JAX transformation forgets it."""

    named_method: bool = False
    smoothed: bool = False
    tight_tol: bool = False
    max_iter: bool = False


def advice(status: Status, is_double: bool, tried: Tried) -> str:
    if status in _FOR_A_PROOF:
        return _FOR_A_PROOF[status]
    out_of_steps = status == Status.ITERATION_LIMIT
    if out_of_steps and tried.max_iter:
        return "Raise max_iter, or leave it out."
    remedies = {
        'method="auto"': tried.named_method,
        "a larger mu": tried.smoothed,
        "a larger max_iter": out_of_steps and (tried.named_method or tried.smoothed),
        "float64": not is_double,
        "a larger tol": tried.tight_tol,
    }
    fitting = [remedy for remedy, fits in remedies.items() if fits]
    return f"Try {' or '.join(fitting)}." if fitting else _LAST_RESORT
