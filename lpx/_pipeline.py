"""One member's way through a method: validate, scale, iterate, unscale, certify."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from lpx._certify import check_farkas, check_ray, measure_optimality, measure_point
from lpx._methods.base import Algorithm, Task
from lpx._model import INFINITE_BOUND, LP, Answer, Bounds, Standards
from lpx._primitives import Array, Mask, Ops, both, either, negated
from lpx._program import Output, Results
from lpx._scaling import scale
from lpx._status import Status
from lpx._structure import Structure


class Statement(NamedTuple):
    """A member's problem in the caller's units, as a minimisation."""

    lp: LP
    offset: Array
    sign: float
    invalid: Mask
    crossed: Mask

    @classmethod
    def read(cls, xp: Ops, structure: Structure, inputs: Mapping[str, Any]) -> "Statement":
        c, A, offset = inputs["c"], inputs["A"], inputs["offset"]
        finite_rows = xp.isfinite(abs(A) @ xp.full(A.shape[1], 1.0))
        invalid = ~(xp.every(xp.isfinite(c)) & xp.every(finite_rows) & xp.isfinite(offset))
        crossed: Mask = False
        limits = []
        for prefix, form in (("", structure.columns), ("row_", structure.rows)):
            lower = inputs[prefix + "lower"]
            upper = lower if form.fixed else inputs[prefix + "upper"]
            limits.append(Bounds.of(xp, lower, upper, form))
            invalid = invalid | xp.some((lower != lower) | (upper != upper))
            empty = (lower > upper) | (lower >= INFINITE_BOUND) | (upper <= -INFINITE_BOUND)
            crossed = either(crossed, xp.some(empty))
        sign = -1.0 if structure.maximize else 1.0
        return cls(LP(sign * c, A, *limits), offset, sign, invalid, crossed)


def _code(status: Status) -> float:
    return float(status)


def certify(
    xp: Ops, statement: Statement, standards: Standards, answer: Answer, out_of_steps: Mask
) -> Results:
    """Award the status, on the caller's own data."""
    lp, sign, tol = statement.lp, statement.sign, standards.tol
    sound = ~(statement.invalid | statement.crossed)
    point = measure_point(xp, lp, standards, answer.x)
    found = measure_optimality(xp, lp, standards, point, answer.y)
    optimal = sound & (found.worst(xp) <= tol)

    farkas: Any = math.nan
    ray: Any = math.nan
    infeasible: Mask = False
    unbounded: Mask = False
    if answer.farkas is not None:
        farkas, infeasible = check_farkas(xp, lp, standards, answer.farkas)
        infeasible = infeasible & sound & ~optimal
    if answer.ray is not None:
        ray, unbounded = check_ray(xp, lp, standards, answer.ray)
        unbounded = both(unbounded & sound & (point.residual <= tol), negated(infeasible))
    crossed = statement.crossed & ~statement.invalid
    farkas = xp.where(infeasible, farkas, xp.where(crossed, 0.0, math.nan))

    status = xp.where(out_of_steps, _code(Status.ITERATION_LIMIT), _code(Status.NUMERICAL_ERROR))
    status = xp.where(optimal, _code(Status.OPTIMAL), status)
    objective = sign * found.objective + statement.offset
    has_point: Mask = True
    for holds, outcome, value in (
        (unbounded, Status.UNBOUNDED, -sign * math.inf),
        (either(infeasible, crossed), Status.INFEASIBLE, sign * math.inf),
        (statement.invalid, Status.INVALID, math.nan),
    ):
        status, objective = (
            xp.where(holds, _code(outcome), status),
            xp.where(holds, value, objective),
        )
        has_point = both(has_point, negated(holds))
    at_point = {
        "x": point.x,
        "row_dual": sign * found.y,
        "reduced_cost": sign * found.reduced_cost,
        "primal_residual": found.primal_residual,
        "dual_residual": found.dual_residual,
        "gap": found.gap,
    }
    results = {name: xp.where(has_point, value, math.nan) for name, value in at_point.items()}
    ray = xp.where(unbounded, ray, math.nan)
    return results | {"objective": objective, "status": status, "farkas": farkas, "ray": ray}


def is_uncertified(status: Array) -> Mask:
    return (status == _code(Status.ITERATION_LIMIT)) | (status == _code(Status.NUMERICAL_ERROR))


@dataclass(frozen=True)
class Attempt:
    """The program that gives a problem to one algorithm."""

    algorithm: Algorithm
    structure: Structure
    is_first: bool
    is_last: bool

    @property
    def outputs(self) -> dict[str, Output]:
        m, n = self.structure.shape
        scalars = ("objective", "status", "iterations", "primal_residual", "dual_residual", "gap")
        sizes = {"x": n, "row_dual": m, "reduced_cost": n, "farkas": m, "ray": n}
        return {name: Output(size) for name, size in (dict.fromkeys(scalars, 1) | sizes).items()}

    @property
    def reads(self) -> tuple[str, ...]:
        return () if self.is_first else ("iterations",)

    @property
    def typical_steps(self) -> float:
        return 12.0

    def selects(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        return is_uncertified(results["status"]) & (results["iterations"] < numbers["max_iter"])

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        algorithm = self.algorithm
        statement = Statement.read(xp, self.structure, inputs)
        scaled = scale(xp, statement.lp, inputs["tol"])
        before = xp.full(1, 0.0) if self.is_first else inputs["iterations"]
        limit = before + float(algorithm.iteration_limit(*self.structure.shape))
        # An earlier attempt keeps to its own limit, so as to leave steps for the later ones.
        obeyed = both(self.is_last, xp.isfinite(inputs["max_iter"]))
        limit = xp.where(obeyed, inputs["max_iter"], xp.minimum(limit, inputs["max_iter"]))
        limit = xp.where(statement.invalid | statement.crossed, 0.0, limit)

        def running(fixed: tuple[Any, Array], progress: tuple[Any, Array]) -> Mask:
            return (progress[1] < fixed[1]) & ~algorithm.done(xp, fixed[0], progress[0])

        def step(fixed: tuple[Any, Array], progress: tuple[Any, Array]) -> tuple[Any, Array]:
            return algorithm.step(xp, fixed[0], progress[0]), progress[1] + 1.0

        data, state = algorithm.init(xp, Task(scaled.lp, scaled.standards))
        state, iterations = xp.iterate(running, step, (data, limit), (state, before))
        answer = scaled.unscale(algorithm.answer(xp, data, state))
        standards = scaled.standards._replace(units=scaled.units)
        return certify(xp, statement, standards, answer, iterations >= limit) | {
            "iterations": iterations
        }
