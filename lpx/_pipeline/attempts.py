"""One member's way through a method: validate, scale, iterate, unscale, certify."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from enum import Flag, auto
from functools import lru_cache, partial
from typing import Any, NamedTuple

from lpx._core.effort import Effort
from lpx._core.patching import PATCH
from lpx._core.primitives import Array, Mask, Ops, both
from lpx._core.program import Results
from lpx._core.sizes import COLUMNS, Length
from lpx._lp.model import BASIC, LP, Answer, Form, Start
from lpx._lp.scaling import Scaled, scale
from lpx._methods.base import AnyAlgorithm, Correctable, Resumable
from lpx._methods.simplex.method import Simplex
from lpx._methods.simplex.revised.known_bases import FromKnownBases
from lpx._pipeline.history import empty_log, log_size, recorded, recorder
from lpx._pipeline.statement import Statement
from lpx._pipeline.structure import (
    MOST_PIVOTS,
    REFERENCE_FIELDS,
    REFERENCE_PREFIX,
    START_PREFIX,
    Structure,
    length_of,
)
from lpx._pipeline.verdict import is_optimal, is_uncertified, judge

SCALAR_RESULTS = ("objective", "status", "iterations", "primal_residual", "dual_residual", "gap")
VECTOR_RESULTS = ("x", "row_dual", "reduced_cost", "farkas", "ray")
OF_AN_OPTIMUM = ("x", "row_dual", "reduced_cost", "objective", *SCALAR_RESULTS[3:])
REFERENCE_RESULTS = (*OF_AN_OPTIMUM, "status", "basis", "pivoted")
_SINGLE_EPS = 2.0**-23
_NEAR_FEASIBLE = 1e-3


class Members(Flag):
    """Those that a stage takes."""

    EVERY = auto()
    UNCERTIFIED = auto()
    # Of those, the ones that pivots have left at a basis, and the ones that all but meet the rows.
    UNCERTIFIED_AT_A_BASIS = auto()
    UNCERTIFIED_NEAR_FEASIBLE = auto()
    OPTIMAL_WITHOUT_A_BASIS = auto()

    def among(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        if self is Members.EVERY:
            return results["iterations"] >= 0
        taken = is_uncertified(results["status"]) & (results["iterations"] < numbers["max_iter"])
        if Members.UNCERTIFIED_AT_A_BASIS in self:
            taken = taken & (results["pivoted"] > 0)
        if Members.UNCERTIFIED_NEAR_FEASIBLE in self:
            taken = taken & (results["primal_residual"] < _NEAR_FEASIBLE)
        if Members.OPTIMAL_WITHOUT_A_BASIS not in self:
            return taken
        inside = is_optimal(results["status"]) & (results["pivoted"] == 0)
        return inside if self is Members.OPTIMAL_WITHOUT_A_BASIS else taken | inside


class Ending(NamedTuple):
    """Where a method stopped."""

    data: Any
    state: Any
    out_of_steps: Mask


@lru_cache(maxsize=16)
def _outputs(history_entries: int, *more: str) -> dict[str, Length]:
    history = {"history": log_size(history_entries, COLUMNS)} if history_entries else {}
    return {name: length_of(name) for name in (*SCALAR_RESULTS, *VECTOR_RESULTS, *more)} | history


@dataclass(frozen=True)
class Attempt:
    """A stage: the program that gives some members to one algorithm."""

    algorithm: AnyAlgorithm
    takes: Members
    _: KW_ONLY
    structure: Structure
    history_entries: int = 0
    # Whether it reports a basis, or else erases the one that an earlier attempt left.
    writes_basis: bool = False
    # Whether `max_iter` may raise the algorithm's own limit. An earlier attempt keeps to its
    # own, so as to leave steps for the later ones.
    is_last: bool = False
    is_rare: bool = False

    @property
    def title(self) -> str:
        return self.algorithm.title

    def unfinished(self, results: Results) -> Mask:
        return is_uncertified(results["status"])

    @property
    def outputs(self) -> dict[str, Length]:
        return _outputs(self.history_entries, *("basis", "pivoted") * self.writes_basis)

    def length_of(self, name: str) -> Length:
        return self.outputs[name] if name == "history" else length_of(name)

    def general(self) -> "Attempt":
        return replace(self, structure=self.structure._replace(columns=Form(), rows=Form()))

    @property
    def reads(self) -> tuple[str, ...]:
        if self.takes is Members.EVERY:
            return ()
        return ("iterations", "history") if self.history_entries else ("iterations",)

    @property
    def best_shared(self) -> tuple[str, ...]:
        typical = (REFERENCE_PREFIX + name for name in (*REFERENCE_FIELDS, *REFERENCE_RESULTS))
        start = "A", *PATCH, START_PREFIX + "basis", *typical
        return start if self.algorithm.shares_start else ()

    @property
    def is_preliminary(self) -> bool:
        return self.writes_basis and not isinstance(self.algorithm, Simplex | FromKnownBases)

    def effort(self, shape: tuple[int, int]) -> Effort:
        return self.algorithm.effort(*shape)

    def most_steps(self, shape: tuple[int, int], numbers: Mapping[str, Any]) -> float:
        if self.is_last and math.isfinite(numbers["max_iter"]):
            return numbers["max_iter"]
        return self.algorithm.iteration_limit(*shape)

    def selects(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        return self.takes.among(results, numbers)

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        with xp.on_data(_SINGLE_EPS if self.structure.single_data else xp.eps):
            return self._run(xp, inputs)

    def _run(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        algorithm, statement = self.algorithm, self._read(xp, inputs)
        style, reference = algorithm.scaling, self._reference(xp, inputs)
        scaled = scale(xp, statement.lp, inputs["tol"], inputs["atol"], style, reference)
        scaled = scaled.starting_from(xp, self._start(inputs), statement.sign)
        scaled = scaled._replace(mu=inputs.get("mu"), most_pivots=inputs.get(MOST_PIVOTS))
        if scaled.reference:
            answer = Start(*(inputs.get(REFERENCE_PREFIX + name) for name in Start._fields))
            typical = scaled.reference.starting_from(xp, answer, statement.sign)
            scaled = scaled._replace(reference=typical)

        earlier = START_PREFIX * (self.takes is Members.EVERY) + "iterations"
        before = inputs[earlier] if earlier in inputs else xp.full(1, 0.0)
        own = algorithm.iteration_limit(*map(xp.number, statement.lp.A.shape))
        left, obeyed = (
            inputs["max_iter"] - before,
            both(self.is_last, xp.isfinite(inputs["max_iter"])),
        )
        limit = xp.where(obeyed, left, xp.minimum(left, own))
        limit = xp.where(statement.invalid | statement.crossed, 0.0, limit)

        (data, state), log = algorithm.init(xp, scaled), None
        if entries := self.history_entries:
            log = inputs.get("history", empty_log(xp, entries, statement.lp.A.shape[1]))
            record = recorder(xp, statement, scaled, before)
            state, steps, log = recorded(xp, algorithm, data, state, limit, record, log)
        else:
            state, steps = algorithm.iterate(xp, data, state, limit)
        ending = Ending(data, state, steps >= limit)
        results = self._judge(xp, statement, scaled, ending) | {"iterations": before + steps}
        judged = partial(_judged, xp, statement, scaled, ending.out_of_steps)
        if isinstance(algorithm, Correctable):
            corrected = partial(_corrected, xp, algorithm, ending, judged)
            results = xp.when(is_uncertified(results["status"]), corrected, results)
        if isinstance(algorithm, Resumable) and not entries:
            again = is_uncertified(results["status"]) & (left > steps)
            resumed = partial(_resumed, xp, algorithm, ending, left - steps, judged)
            results = xp.when(again, resumed, results)
        return results | {"history": log}

    def _read(self, xp: Ops, inputs: Mapping[str, Any]) -> Statement:
        return Statement.read(xp, self.structure, inputs)

    def _reference(self, xp: Ops, inputs: Mapping[str, Any]) -> LP | None:
        if not (self.algorithm.shares_start and REFERENCE_PREFIX + "c" in inputs):
            return None
        typical = {name: inputs[REFERENCE_PREFIX + name] for name in REFERENCE_FIELDS}
        return self._read(xp, {**inputs, **typical}).lp

    def _start(self, inputs: Mapping[str, Any]) -> Start:
        return Start(*(inputs.get(START_PREFIX + name) for name in Start._fields))

    def _judge(self, xp: Ops, statement: Statement, scaled: Scaled, ending: Ending) -> Results:
        answer = self.algorithm.answer(xp, ending.data, ending.state)
        return _judged(xp, statement, scaled, ending.out_of_steps, answer)


def _judged(
    xp: Ops, statement: Statement, scaled: Scaled, out_of_steps: Mask, answer: Answer
) -> Results:
    results = judge(xp, statement, scaled.in_callers_units, scaled.unscale(answer), out_of_steps)
    if answer.basis is None:
        return results | {"basis": 0.0, "pivoted": 0.0}
    return results | {"basis": answer.basis, "pivoted": xp.as_float(xp.some(answer.basis != BASIC))}


def _judged_again(
    judged: Callable[[Answer], Results], old: Results, answer: Answer
) -> tuple[Results, Mask]:
    new = judged(answer)
    # An answer with no certificate has a plain NaN in its place.
    new |= {name: old[name] for name in ("farkas", "ray") if isinstance(new[name], float)}
    new |= {"iterations": old["iterations"]}
    return new, is_uncertified(new["status"])


def _corrected(
    xp: Ops, algorithm: Correctable, end: Ending, judged: Callable[[Answer], Results], old: Results
) -> Results:
    return algorithm.corrected(xp, end.data, end.state, partial(_judged_again, judged, old), old)


def _resumed(
    xp: Ops,
    algorithm: Resumable,
    end: Ending,
    limit: Array,
    judged: Callable[[Answer], Results],
    old: Results,
) -> Results:
    judge = partial(_judged_again, judged, old)
    results, steps = algorithm.resume(xp, end.data, end.state, limit, judge, old)
    return results | {"iterations": old["iterations"] + steps}


@dataclass(frozen=True, kw_only=True)
class Continuation(Attempt):
    """A round of pivots from the answer of the stage before, which may be an equal round."""

    # The result "stalled" is set to this by a round that ends where it began.
    number: int
    writes_basis: bool = True

    @property
    def outputs(self) -> dict[str, Length]:
        return _outputs(self.history_entries, "basis", "pivoted", "stalled")

    @property
    def reads(self) -> tuple[str, ...]:
        takes_optimal = Members.OPTIMAL_WITHOUT_A_BASIS in self.takes
        kept = ("status", *OF_AN_OPTIMUM) if takes_optimal else OF_AN_OPTIMUM[:3]
        return (*super().reads, *kept, "basis")

    def selects(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        return super().selects(results, numbers) & (results["stalled"] != float(self.number))

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        results = super().__call__(xp, inputs)
        idle = results["iterations"] == inputs["iterations"]
        stalled = idle | xp.every(results["basis"] == inputs["basis"])
        results["stalled"] = xp.where(stalled, float(self.number), 0.0)
        if Members.OPTIMAL_WITHOUT_A_BASIS not in self.takes:
            return results
        # A certified answer is not given up for an uncertified vertex. The basis goes on.
        keeps = is_optimal(inputs["status"]) & is_uncertified(results["status"])
        earlier = {name: inputs[name] for name in ("status", *OF_AN_OPTIMUM)} | {"pivoted": 0.0}
        return results | {k: xp.where(keeps, old, results[k]) for k, old in earlier.items()}

    def _start(self, inputs: Mapping[str, Any]) -> Start:
        return Start(*map(inputs.get, Start._fields))
