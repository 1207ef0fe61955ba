"""The programs behind `solve_smoothed`, whose statuses speak of the perturbed problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from lpx._core.primitives import Mask, Ops
from lpx._core.program import Batch, Derivative, Program, Results, Run
from lpx._lp.model import Answer
from lpx._lp.optimality import Optimality, dual_gauge
from lpx._lp.scaling import Scaled
from lpx._lp.status import Status
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.papers.entropic import Entropic, Smoothing
from lpx._methods.papers.entropy import Response, balance_error, entropy_at, without_free_rows
from lpx._methods.simplex.method import Simplex
from lpx._methods.simplex.start import Crash
from lpx._pipeline.attempts import Attempt, Ending, Members
from lpx._pipeline.derivatives import DIFFERENTIABLE, linearise_smoothed
from lpx._pipeline.statement import Statement
from lpx._pipeline.structure import Structure
from lpx._pipeline.verdict import award, is_optimal


@dataclass(frozen=True)
class SmoothedAttempt(Attempt):
    def _read(self, xp: Ops, inputs: Mapping[str, Any]) -> Statement:
        statement, mu = super()._read(xp, inputs), inputs["mu"]
        return statement._replace(invalid=statement.invalid | ~((mu > 0.0) & xp.isfinite(mu)))

    def _judge(self, xp: Ops, statement: Statement, scaled: Scaled, ending: Ending) -> Results:
        """Theorem 2 of Fang and Tsao: the point that z selects is optimal if it is feasible."""
        units, tolerances = scaled.units, scaled.in_callers_units
        tolerances = tolerances._replace(level=tolerances.tol)
        lp = without_free_rows(xp, statement.lp)
        form = SlackForm.of(xp, lp)
        z = ending.state.z * xp.concat([units.x, units.rows]) * (1.0 / units.objective)
        exponent = -z / scaled.mu
        v, y = Response(xp, form, 1.0, exponent).v, form.s_of(z)
        error = xp.abs(form.x_of(form.cost - form.prices(xp, y) - z))
        error = error + xp.eps * (abs(lp.A).T @ xp.abs(y))
        objective = xp.dot(form.cost, v) + scaled.mu * entropy_at(xp, form, exponent).total
        size = xp.dot(xp.abs(form.cost), xp.abs(v)) + xp.dot(xp.abs(y), xp.abs(form.s_of(v)))
        size = size + xp.abs(objective) + tolerances.objective_floor / units.objective
        gap = xp.abs(xp.dot(y, form.imbalance(v))) / size
        found = Optimality(
            y=y,
            reduced_cost=form.x_of(z),
            objective=objective + lp.offset,
            primal_residual=balance_error(xp, form, tolerances, v),
            dual_residual=xp.largest(dual_gauge(xp, lp, tolerances, y)(error)),
            gap=gap,
            bound=gap,
            size=size,
        )
        # A point at the limit that `Response` sets on its exponentials is not the one z selects.
        answer = Answer(form.x_of(v), y, complete=xp.max_norm(v) < 0.1 * xp.huge)
        return award(xp, statement, tolerances, answer, found, ending.out_of_steps)


@dataclass(frozen=True)
class InfeasibilityProof(Attempt):
    """Replaces a member's results only if its constraints are proved to have no solution."""

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(self.outputs)

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        results = super().__call__(xp, {**inputs, "c": 0.0 * inputs["c"]})
        proved = results["status"] == float(Status.INFEASIBLE)
        return {name: xp.where(proved, results[name], inputs[name]) for name in self.outputs}


@dataclass(frozen=True)
class SolveSmoothed:
    options: Entropic
    maximize: bool
    history_entries: int = 0
    structure: Structure | None = None

    unreported = ()
    differentiable = DIFFERENTIABLE
    read_by_derivatives = "x", "row_dual", "reduced_cost"

    def specialised(self, batch: Batch) -> "SolveSmoothed":
        return replace(self, structure=Structure.of(batch, self.maximize))

    def set_up(self, batch: Batch, run: Run) -> Batch:
        return batch

    def programs(self, batch: Batch) -> tuple[Program, ...]:
        structure, entries = (
            self.structure or Structure.of(batch, self.maximize),
            self.history_entries,
        )
        smoothing, pivots = Smoothing(self.options), Simplex(Crash())
        return (
            SmoothedAttempt(
                smoothing, Members.EVERY, structure=structure, history_entries=entries, is_last=True
            ),
            InfeasibilityProof(
                pivots, Members.UNCERTIFIED, structure=structure, is_rare=not entries
            ),
        )

    def with_every_result(self) -> "SolveSmoothed":
        return self

    for_derivatives = with_every_result

    def has_derivative(self, results: Results) -> Mask:
        return is_optimal(results["status"])

    def linearised(self, xp: Ops, inputs: Results, results: Results) -> Derivative:
        return linearise_smoothed(xp, self.structure or Structure(self.maximize), inputs, results)
