"""The status that an answer earns, and the results that go with it."""

import math
from collections.abc import Callable
from typing import NamedTuple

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
_AT_POINT = ("x", "row_dual", "reduced_cost", "primal_residual", "dual_residual", "gap")


class _Proof(NamedTuple):
    vector: Array = math.nan
    holds: Mask = False

    def checked(self, xp: Ops, check: Callable[[Array], tuple[Array, Mask]]) -> "_Proof":
        """Zeros prove nothing."""
        return xp.skippable(
            lambda: xp.some(self.vector != 0.0), lambda old: _Proof(*check(old.vector)), self
        )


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
    sound = ~(statement.invalid | statement.crossed)
    optimal = both(sound & (found.error(xp, tolerances) <= tolerances.tol), answer.complete)
    status = xp.where(out_of_steps, _ITERATION_LIMIT, _NUMERICAL_ERROR)
    results = {
        "x": answer.x,
        "row_dual": statement.as_stated(found.y),
        "reduced_cost": statement.as_stated(found.reduced_cost),
        "primal_residual": found.primal_residual,
        "dual_residual": found.dual_residual,
        "gap": found.bound,
        "objective": statement.as_stated(found.objective),
        "status": xp.where(optimal, _OPTIMAL, status),
    }
    if answer.farkas is None or answer.ray is None:
        return _without_optimum(xp, statement, results, _Proof(), _Proof())

    def by_certificates(results: Results) -> Results:
        lp, no = statement.lp, xp.full(1, False)
        low, ended = (answer.farkas_low, None) if answer.y_low is None else (answer.y_low, answer.x)
        farkas, ray = xp.when(
            sound & ~optimal,
            lambda old: (
                old[0].checked(
                    xp, lambda y: check_farkas(xp, lp, tolerances, y, low, ended, _SHOWN)
                ),
                old[1].checked(xp, lambda ray: check_ray(xp, lp, tolerances, ray, answer.ray_low)),
            ),
            (_Proof(answer.farkas, no), _Proof(answer.ray, no)),
        )
        is_unbounded = ray.holds & (found.primal_residual <= tolerances.level) & ~farkas.holds
        return _without_optimum(xp, statement, results, farkas, ray._replace(holds=is_unbounded))

    m, n = statement.lp.A.shape
    results |= {"farkas": xp.full(m, math.nan), "ray": xp.full(n, math.nan)}
    return xp.skippable(lambda: ~optimal, by_certificates, results)


def _without_optimum(
    xp: Ops, statement: Statement, results: Results, farkas: _Proof, ray: _Proof
) -> Results:
    """With the statuses that leave a member no point."""
    status, objective, sign = results["status"], results["objective"], statement.sign
    crossed = statement.crossed & ~statement.invalid
    has_point: Mask = True
    for holds, outcome, value in (
        (ray.holds, Status.UNBOUNDED, -sign * math.inf),
        (either(farkas.holds, crossed), Status.INFEASIBLE, sign * math.inf),
        (statement.invalid, Status.INVALID, math.nan),
    ):
        status = xp.where(holds, float(outcome), status)
        objective = xp.where(holds, value, objective)
        has_point = both(has_point, negated(holds))
    return {name: xp.where(has_point, results[name], math.nan) for name in _AT_POINT} | {
        "objective": objective,
        "status": status,
        "farkas": xp.where(farkas.holds, farkas.vector, xp.where(crossed, 0.0, math.nan)),
        "ray": xp.where(ray.holds, ray.vector, math.nan),
    }


def is_uncertified(status: Array) -> Mask:
    return (status == _ITERATION_LIMIT) | (status == _NUMERICAL_ERROR)


def is_optimal(status: Array) -> Mask:
    return status == _OPTIMAL
