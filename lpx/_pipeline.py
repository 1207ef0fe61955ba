"""One member's way through a method: validate, scale, iterate, unscale, certify."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from lpx._history import empty_log, log_size, recorder
from lpx._methods.base import Algorithm, Task
from lpx._model import Start
from lpx._primitives import Array, Mask, Ops, both, either
from lpx._program import Results
from lpx._scaling import Scaled, scale
from lpx._structure import Structure
from lpx._verdict import Statement, certify, is_optimal, is_uncertified

SCALAR_RESULTS = ("objective", "status", "iterations", "primal_residual", "dual_residual", "gap")
# The caller's own start comes under these names, and an earlier program's under the plain ones.
START_PREFIX = "start_"


class Run(NamedTuple):
    state: Any
    iterations: Array
    log: Array | None


@dataclass(frozen=True)
class Attempt:
    """The program that gives a problem to one algorithm."""

    algorithm: Algorithm
    structure: Structure
    is_first: bool = False
    # Whether `max_iter` may raise the algorithm's own limit. An earlier attempt keeps to its
    # own, so as to leave steps for the later ones.
    is_last: bool = False
    history_entries: int = 0
    # Whether it reports a basis, or else erases the one that an earlier attempt left.
    writes_basis: bool = False

    @property
    def outputs(self) -> dict[str, int]:
        m, n = self.structure.shape
        sizes = dict.fromkeys(SCALAR_RESULTS, 1)
        sizes |= {"x": n, "row_dual": m, "reduced_cost": n, "farkas": m, "ray": n}
        sizes |= {"basis": n + m, "pivoted": 1} if self.writes_basis else {}
        return sizes | (
            {"history": log_size(self.history_entries, n)} if self.history_entries else {}
        )

    @property
    def reads(self) -> tuple[str, ...]:
        if self.is_first:
            return ()
        return ("iterations", "history") if self.history_entries else ("iterations",)

    @property
    def typical_steps(self) -> float:
        return self.algorithm.typical_steps(*self.structure.shape)

    def most_steps(self, numbers: Mapping[str, Any]) -> float:
        if self.is_last and math.isfinite(numbers["max_iter"]):
            return numbers["max_iter"]
        return self.algorithm.iteration_limit(*self.structure.shape)

    def selects(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        return is_uncertified(results["status"]) & (results["iterations"] < numbers["max_iter"])

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        statement = self._read(xp, inputs)
        scaled = scale(xp, statement.lp, inputs["tol"])
        start = scaled.scale_start(xp, self._start(inputs), statement.sign)
        task = Task(scaled.lp, scaled.standards, start, scaled.units, inputs.get("mu"))

        before = xp.full(1, 0.0) if self.is_first else inputs["iterations"]
        limit = before + float(self.algorithm.iteration_limit(*self.structure.shape))
        obeyed = both(self.is_last, xp.isfinite(inputs["max_iter"]))
        limit = xp.where(obeyed, inputs["max_iter"], xp.minimum(limit, inputs["max_iter"]))
        limit = xp.where(statement.invalid | statement.crossed, 0.0, limit)

        data, state = self.algorithm.init(xp, task)
        run = Run(state, before, None)
        if self.history_entries:
            log = inputs.get(
                "history", empty_log(xp, self.history_entries, self.structure.shape[1])
            )
            run = self._recorded_run(xp, statement, task, data, run._replace(log=log), limit)
        else:
            run = xp.iterate(
                lambda *a: self._running(xp, *a), lambda *a: self._step(xp, *a), (data, limit), run
            )
        results = self._judge(xp, statement, scaled, task, data, run.state, run.iterations >= limit)
        return results | {"iterations": run.iterations, "history": run.log}

    def _read(self, xp: Ops, inputs: Mapping[str, Any]) -> Statement:
        return Statement.read(xp, self.structure, inputs)

    def _start(self, inputs: Mapping[str, Any]) -> Start:
        return Start(*(inputs.get(START_PREFIX + name) for name in Start._fields))

    def _running(self, xp: Ops, fixed: tuple[Any, Array], run: Run) -> Mask:
        return (run.iterations < fixed[1]) & ~self.algorithm.done(xp, fixed[0], run.state)

    def _step(self, xp: Ops, fixed: tuple[Any, Array], run: Run) -> Run:
        state = self.algorithm.step(xp, fixed[0], run.state)
        return Run(state, run.iterations + xp.as_float(self.algorithm.moved(state)), run.log)

    def _recorded_run(
        self, xp: Ops, statement: Statement, task: Task, data: Any, run: Run, limit: Array
    ) -> Run:
        record = recorder(xp, statement, task)

        def recorded(run: Run) -> Run:
            progress = self.algorithm.progress(xp, data, run.state)
            return run._replace(log=record(run.log, run.iterations, progress))

        return xp.loop(
            lambda run: self._running(xp, (data, limit), run),
            lambda run: recorded(self._step(xp, (data, limit), run)),
            recorded(run),
        )

    def _judge(
        self,
        xp: Ops,
        statement: Statement,
        scaled: Scaled,
        task: Task,
        data: Any,
        state: Any,
        out_of_steps: Mask,
    ) -> Results:
        answer = scaled.unscale(self.algorithm.answer(xp, data, state))
        results = certify(xp, statement, scaled.in_callers_units, answer, out_of_steps)
        pivoted = answer.basis is not None
        return results | {"basis": answer.basis if pivoted else 0.0, "pivoted": float(pivoted)}


@dataclass(frozen=True)
class Continuation(Attempt):
    """Pivots from the answer of the program before, which may be another continuation."""

    writes_basis: bool = True
    takes_optimal: bool = False
    # Whether it also takes the members that the method itself left uncertified.
    rescues: bool = False

    @property
    def reads(self) -> tuple[str, ...]:
        return (*super().reads, "x", "row_dual", "reduced_cost", "basis")

    def selects(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        pivoted = results["pivoted"] > 0
        unfinished = both(super().selects(results, numbers), either(self.rescues, pivoted))
        return either(
            unfinished, both(self.takes_optimal, is_optimal(results["status"]) & ~pivoted)
        )

    def _start(self, inputs: Mapping[str, Any]) -> Start:
        return Start(*map(inputs.get, Start._fields))
