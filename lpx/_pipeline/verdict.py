"""The status that an answer earns, and the results that go with it."""

import math
from typing import Any

from lpx._core.primitives import Array, Mask, Ops, both, either, negated
from lpx._core.program import Results
from lpx._lp.certificates import check_farkas, check_ray
from lpx._lp.model import Answer
from lpx._lp.optimality import Optimality, measure_optimality, measure_point
from lpx._lp.single_precision import is_resolved
from lpx._lp.status import Status
from lpx._lp.tolerances import Tolerances, visible_share
from lpx._pipeline.statement import Statement

_OPTIMAL, _ITERATION_LIMIT = float(Status.OPTIMAL), float(Status.ITERATION_LIMIT)
_NUMERICAL_ERROR = float(Status.NUMERICAL_ERROR)
# A refined certificate comes of a conflict that its whole allowance could not remove. The rounding
# of its check may hide the rest, and must not leave the member between feasible and infeasible.
_SHOWN = 0.75
# A sparse LU cannot tell which reduced costs the data's rounding explains. So even a settled
# answer is not believed if that rounding could change its objective by more than this share.
_SETTLED_BOUND = 1e-2


def judge(
    xp: Ops, statement: Statement, tolerances: Tolerances, answer: Answer, out_of_steps: Mask
) -> Results:
    """Award the status, on the caller's own data."""
    tolerances = tolerances.strict(xp, refined=answer.x_low is not None)
    point = measure_point(xp, statement.lp, tolerances, answer.x, answer.x_low, answer.provisional)
    found = measure_optimality(xp, statement.lp, tolerances, point, answer.y, answer.y_low)
    resolved = not xp.is_single or is_resolved(xp, statement.lp, tolerances, point, found)
    if answer.provisional is not False and answer.x_low is not None:
        most = xp.where(answer.provisional, visible_share(xp), _SETTLED_BOUND)
        resolved = found.bound <= xp.maximum(tolerances.tol, most)
        # Nor if it rests on duals that cancel, as those of a singular basis do.
        resolved = resolved & (found.cost_change <= tolerances.level)
    answer = answer._replace(x=point.x.high, complete=both(answer.complete, resolved))
    return award(xp, statement, tolerances, answer, found, out_of_steps)


def award(
    xp: Ops,
    statement: Statement,
    tolerances: Tolerances,
    answer: Answer,
    found: Optimality,
    out_of_steps: Mask,
) -> Results:
    """A member's results, given the measurements of its answer."""
    lp, sign = statement.lp, statement.sign
    sound = ~(statement.invalid | statement.crossed)
    optimal = both(sound & (found.error(xp, tolerances) <= tolerances.tol), answer.complete)

    farkas: Any = math.nan
    ray: Any = math.nan
    infeasible: Mask = False
    unbounded: Mask = False
    if answer.farkas is not None and answer.ray is not None:
        no, vector, direction = xp.full(1, False), answer.farkas, answer.ray
        low, ended = (answer.farkas_low, None) if answer.y_low is None else (answer.y_low, answer.x)
        (farkas, infeasible), (ray, unbounded) = xp.when(
            sound & ~optimal,
            lambda old: (
                check_farkas(xp, lp, tolerances, old[0][0], low, ended, _SHOWN),
                check_ray(xp, lp, tolerances, old[1][0], answer.ray_low),
            ),
            ((vector, no), (direction, no)),
        )
        unbounded = unbounded & (found.primal_residual <= tolerances.level) & ~infeasible
    crossed = statement.crossed & ~statement.invalid
    farkas = xp.where(infeasible, farkas, xp.where(crossed, 0.0, math.nan))

    status = xp.where(out_of_steps, _ITERATION_LIMIT, _NUMERICAL_ERROR)
    status = xp.where(optimal, _OPTIMAL, status)
    objective = statement.as_stated(found.objective)
    has_point: Mask = True
    for holds, outcome, value in (
        (unbounded, Status.UNBOUNDED, -sign * math.inf),
        (either(infeasible, crossed), Status.INFEASIBLE, sign * math.inf),
        (statement.invalid, Status.INVALID, math.nan),
    ):
        status, objective = (
            xp.where(holds, float(outcome), status),
            xp.where(holds, value, objective),
        )
        has_point = both(has_point, negated(holds))
    at_point = {
        "x": answer.x,
        "row_dual": statement.as_stated(found.y),
        "reduced_cost": statement.as_stated(found.reduced_cost),
        "primal_residual": found.primal_residual,
        "dual_residual": found.dual_residual,
        "gap": found.bound,
    }
    results = {name: xp.where(has_point, value, math.nan) for name, value in at_point.items()}
    ray = xp.where(unbounded, ray, math.nan)
    return results | {"objective": objective, "status": status, "farkas": farkas, "ray": ray}


def is_uncertified(status: Array) -> Mask:
    return (status == _ITERATION_LIMIT) | (status == _NUMERICAL_ERROR)


def is_optimal(status: Array) -> Mask:
    return status == _OPTIMAL
