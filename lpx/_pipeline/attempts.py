"""One member's way through a method: validate, scale, iterate, unscale, certify."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

from lpx._core.effort import Effort
from lpx._core.patching import PATCH
from lpx._core.primitives import Array, Mask, Ops, both, either, negated
from lpx._core.program import Results
from lpx._core.sizes import COLUMNS, Length
from lpx._lp.model import BASIC, LP, Answer, Start
from lpx._lp.scaling import Scaled, scale
from lpx._methods.base import Algorithm
from lpx._pipeline.history import Recorder, empty_log, log_size, recorder
from lpx._pipeline.statement import Statement
from lpx._pipeline.structure import (
    REFERENCE_FIELDS,
    REFERENCE_PREFIX,
    START_PREFIX,
    Structure,
    length_of,
)
from lpx._pipeline.verdict import is_optimal, is_uncertified, judge

SCALAR_RESULTS = ("objective", "status", "iterations", "primal_residual", "dual_residual", "gap")
VECTOR_RESULTS = ("x", "row_dual", "reduced_cost", "farkas", "ray")
_OF_AN_OPTIMUM = ("x", "row_dual", "reduced_cost", "objective", *SCALAR_RESULTS[3:])
_SPARE_STEPS = 5.0


class Counted(NamedTuple):
    """A method's state, with the iterations that led to it and their history."""

    state: Any
    iterations: Array
    log: Array | None


class Ending(NamedTuple):
    """Where a method stopped."""

    data: Any
    state: Any
    out_of_steps: Mask


@lru_cache(maxsize=16)
def _outputs(basis: bool, history_entries: int) -> dict[str, Length]:
    names = [*SCALAR_RESULTS, *VECTOR_RESULTS, *(["basis", "pivoted"] if basis else [])]
    history = {"history": log_size(history_entries, COLUMNS)} if history_entries else {}
    return {name: length_of(name) for name in names} | history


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
    has_reference: bool = False
    is_preliminary: bool = False
    is_rare: bool = False

    @property
    def title(self) -> str:
        return self.algorithm.title

    def unfinished(self, results: Results) -> Mask:
        return is_uncertified(results["status"])

    @property
    def outputs(self) -> dict[str, Length]:
        return _outputs(self.writes_basis, self.history_entries)

    def length_of(self, name: str) -> Length:
        return self.outputs[name] if name == "history" else length_of(name)

    def general(self) -> "Attempt":
        return replace(self, structure=Structure(self.structure.maximize))

    @property
    def reads(self) -> tuple[str, ...]:
        if self.is_first:
            return ()
        return ("iterations", "history") if self.history_entries else ("iterations",)

    @property
    def best_shared(self) -> tuple[str, ...]:
        typical = (REFERENCE_PREFIX + name for name in REFERENCE_FIELDS)
        return ("A", *PATCH, START_PREFIX + "basis", *typical) if self.algorithm.nearby else ()

    def effort(self, shape: tuple[int, int]) -> Effort:
        return self.algorithm.effort(*shape)

    def most_steps(self, shape: tuple[int, int], numbers: Mapping[str, Any]) -> float:
        if self.is_last and math.isfinite(numbers["max_iter"]):
            return numbers["max_iter"]
        return self.algorithm.iteration_limit(*shape)

    def selects(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        return is_uncertified(results["status"]) & (results["iterations"] < numbers["max_iter"])

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        statement = self._read(xp, inputs)
        style, reference = self.algorithm.scaling, self._reference(xp, inputs)
        scaled = scale(xp, statement.lp, inputs["tol"], inputs["atol"], style, reference)
        scaled = scaled.starting_from(xp, self._start(inputs), statement.sign)
        scaled = scaled._replace(mu=inputs.get("mu"))

        before = xp.full(1, 0.0) if self.is_first else inputs["iterations"]
        limit = before + self.algorithm.iteration_limit(*map(xp.number, statement.lp.A.shape))
        obeyed = both(self.is_last, xp.isfinite(inputs["max_iter"]))
        limit = xp.where(obeyed, inputs["max_iter"], xp.minimum(limit, inputs["max_iter"]))
        limit = xp.where(statement.invalid | statement.crossed, 0.0, limit)

        data, state = self.algorithm.init(xp, scaled)
        counted = Counted(state, before, None)
        if entries := self.history_entries:
            log = inputs.get("history", empty_log(xp, entries, statement.lp.A.shape[1]))
            record = recorder(xp, statement, scaled)
            counted = self._recorded(xp, record, (data, limit), counted._replace(log=log))
        else:
            running, step = partial(self._running, xp), partial(self._step, xp)
            counted = xp.iterate(running, step, (data, limit), counted)
            if self.algorithm.nearly_done(counted.state) is not False:
                counted = self._persisted(xp, statement, scaled, (data, limit), counted)
        ending = Ending(data, counted.state, counted.iterations >= limit)
        results = self._judge(xp, statement, scaled, ending) | {"iterations": counted.iterations}
        if self.algorithm.resumes and not entries:
            again = is_uncertified(results["status"]) & (inputs["max_iter"] == math.inf)
            results = xp.when(again, partial(self._resume, xp, statement, scaled, ending), results)
        return results | {"history": counted.log}

    def _read(self, xp: Ops, inputs: Mapping[str, Any]) -> Statement:
        return Statement.read(xp, self.structure, inputs)

    def _reference(self, xp: Ops, inputs: Mapping[str, Any]) -> LP | None:
        if not self.has_reference:
            return None
        typical = {name: inputs[REFERENCE_PREFIX + name] for name in REFERENCE_FIELDS}
        return self._read(xp, {**inputs, **typical, "offset": xp.full(1, 0.0)}).lp

    def _start(self, inputs: Mapping[str, Any]) -> Start:
        return Start(*(inputs.get(START_PREFIX + name) for name in Start._fields))

    def _running(self, xp: Ops, fixed: tuple[Any, Array], counted: Counted) -> Mask:
        data, limit = fixed
        return (counted.iterations < limit) & ~self.algorithm.done(xp, data, counted.state)

    def _step(self, xp: Ops, fixed: tuple[Any, Array], counted: Counted) -> Counted:
        state = self.algorithm.step(xp, fixed[0], counted.state)
        iterations = counted.iterations + self.algorithm.iterations(xp, state)
        return Counted(state, iterations, counted.log)

    def _persisted(
        self, xp: Ops, statement: Statement, scaled: Scaled, fixed: tuple[Any, Array], end: Counted
    ) -> Counted:
        data, last = fixed[0], xp.minimum(fixed[1], end.iterations + _SPARE_STEPS)

        def just_fails(counted: Counted) -> Mask:
            status = self._judge(xp, statement, scaled, Ending(data, counted.state, False))[
                "status"
            ]
            hopeful = self.algorithm.nearly_done(counted.state) & (counted.iterations < last)
            return hopeful & is_uncertified(status)

        return xp.loop(just_fails, partial(self._step, xp, fixed), end)

    def _recorded(
        self, xp: Ops, record: Recorder, fixed: tuple[Any, Array], counted: Counted
    ) -> Counted:
        def logged(counted: Counted) -> Counted:
            snapshot = self.algorithm.snapshot(xp, fixed[0], counted.state)
            return counted._replace(log=record(counted.log, counted.iterations, snapshot))

        return xp.loop(
            partial(self._running, xp, fixed),
            lambda counted: logged(self._step(xp, fixed, counted)),
            logged(counted),
        )

    def _judge(self, xp: Ops, statement: Statement, scaled: Scaled, ending: Ending) -> Results:
        answer = self.algorithm.answer(xp, ending.data, ending.state)
        return _judged(xp, statement, scaled, answer, ending.out_of_steps)

    def _resume(
        self, xp: Ops, statement: Statement, scaled: Scaled, ending: Ending, before: Results
    ) -> Results:
        answer, steps = self.algorithm.resumed(xp, ending.data, ending.state)
        after = _judged(xp, statement, scaled, answer, ending.out_of_steps)
        # It seeks no certificate.
        after |= {name: before[name] for name in ("farkas", "ray")}
        return after | {"iterations": before["iterations"] + steps}


def _judged(
    xp: Ops, statement: Statement, scaled: Scaled, answer: Answer, out_of_steps: Mask
) -> Results:
    results = judge(xp, statement, scaled.in_callers_units, scaled.unscale(answer), out_of_steps)
    if answer.basis is None:
        return results | {"basis": 0.0, "pivoted": 0.0}
    return results | {"basis": answer.basis, "pivoted": xp.as_float(xp.some(answer.basis != BASIC))}


@dataclass(frozen=True)
class Continuation(Attempt):
    """Pivots from the answer of the program before, which may be another continuation."""

    writes_basis: bool = True
    takes_optimal: bool = False
    # Whether it also takes the members that the method itself left uncertified.
    rescues: bool = False

    @property
    def reads(self) -> tuple[str, ...]:
        kept = ("status", *_OF_AN_OPTIMUM) if self.takes_optimal else _OF_AN_OPTIMUM[:3]
        return (*super().reads, *kept, "basis")

    def selects(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        pivoted = results["pivoted"] > 0
        unfinished = both(super().selects(results, numbers), either(self.rescues, pivoted))
        return either(
            unfinished, both(self.takes_optimal, is_optimal(results["status"]) & negated(pivoted))
        )

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        results = super().__call__(xp, inputs)
        if not self.takes_optimal:
            return results
        # A certified answer is not given up for an uncertified vertex. The basis goes on.
        keeps = is_optimal(inputs["status"]) & is_uncertified(results["status"])
        earlier = {name: inputs[name] for name in ("status", *_OF_AN_OPTIMUM)} | {"pivoted": 0.0}
        return results | {k: xp.where(keeps, old, results[k]) for k, old in earlier.items()}

    def _start(self, inputs: Mapping[str, Any]) -> Start:
        return Start(*map(inputs.get, Start._fields))
