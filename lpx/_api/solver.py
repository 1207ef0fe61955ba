"""`solve`, with its options checked once for any number of problems."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from lpx._api.batching import to_solution
from lpx._api.settings import Settings, per_member
from lpx._backends.numpy import host
from lpx._core.primitives import Array
from lpx._core.program import Program, Results
from lpx._data.problem import OWN_AXES, Problem, matrix_shape, require_problem, stored_matrix
from lpx._data.solution import Solution, noting
from lpx._methods.base import Options
from lpx._pipeline.attempts import SCALAR_RESULTS, VECTOR_RESULTS
from lpx._pipeline.dispatch import pivots_pay
from lpx._pipeline.plans import Solve, history_entries, options_for
from lpx._pipeline.structure import START_PREFIX

_VECTORS = {name: axes for name, axes in OWN_AXES.items() if name != "A"}


class Solver:
    def __init__(
        self,
        settings: Settings,
        method: str | Options = "auto",
        vertex: bool = False,
        history: bool = False,
        keep: Iterable[str] | None = None,
    ) -> None:
        self._dropped = _dropped(keep, vertex)
        self._settings, self._options = settings, options_for(method)
        self._is_auto, self._vertex, self._history = method == "auto", bool(vertex), history
        self._algorithms = self._options._algorithms()
        self._tried = settings.tried(not self._is_auto)
        on_host = settings.backend in (None, "numpy") and not settings.progress
        self._is_plain = on_host and not history and getattr(self._options, "start", None) is None
        self._numbers = {size: settings.numbers(is_double=size == 8) for size in (4, 8)}
        self._general: dict[tuple[bool, bool, int], tuple[Program, ...]] = {}

    def __call__(self, problem: Problem, warm_start: Solution | None = None) -> Solution:
        require_problem(problem)
        results = None
        if warm_start is None and (vectors := _plain_vectors(problem)):
            results = self.single(stored_matrix(problem), vectors, problem.maximize)
        if results is None:
            plan = self.plan(problem.maximize, matrix_shape(problem), warm_start is not None)
            start = start_arrays(problem, self._options, warm_start)
            results = self._settings.run(plan, problem, start)
        return self._solution(results, problem)

    def plan(self, maximize: bool, shape: tuple[int, int], warm: bool = False) -> Solve:
        algorithms, entries = self._algorithms, 0
        if self._history:
            entries = history_entries(algorithms, shape, self._settings.max_iter)
        return Solve(
            algorithms,
            maximize=maximize,
            vertex=self._vertex,
            warm_start=warm and self._options._starts_from is None,
            fallback=self._is_auto,
            # A limit on the steps, or a record of them, is of the interior-point method's.
            chooses=self._is_auto and not entries and self._settings.max_iter is None,
            history_entries=entries,
            dropped=self._dropped,
        )

    def single(self, A: Array, vectors: Results, maximize: bool) -> Results | None:
        """The short path for one small NumPy problem. None if it does not apply."""
        if not (programs := self._short_path(A, maximize)):
            return None
        results = host.run_single(programs, A, vectors, self._numbers[A.itemsize])
        return None if self._needs_double(A, results) else results

    def _needs_double(self, A: Array, results: Results) -> bool:
        return (
            A.itemsize == 4 and self.plan(False, A.shape).needs_double(results, self._numbers[4])[0]
        )

    def _short_path(self, A: Array, maximize: bool) -> tuple[Program, ...]:
        settings = self._settings
        if not (self._is_plain and host.suits_single(A.size, settings.engine, settings.max_iter)):
            return ()
        key = maximize, pivots_pay(A.shape, 1), A.itemsize
        if key not in self._general:
            plan = self.plan(maximize, A.shape)
            self._general[key] = (plan.by_precision()[0] if A.itemsize == 4 else plan).for_one(
                A.shape
            )
        return self._general[key]

    def kind_of(self, problem: Problem) -> Hashable | None:
        """Problems of one kind may be solved `together`."""
        A = stored_matrix(problem)
        if _plain_vectors(problem) and (programs := self._short_path(A, problem.maximize)):
            return id(programs), A.itemsize, A.shape[0] > A.shape[1]
        return None

    def together(self, problems: list[Problem]) -> list[Solution]:
        parts = [(stored_matrix(p), {name: vars(p)[name] for name in _VECTORS}) for p in problems]
        A = parts[0][0]
        programs = self._short_path(A, problems[0].maximize)
        each = host.run_each_single(programs, parts, self._numbers[A.itemsize])
        pairs = zip(each, problems, strict=True)
        return [
            self(p) if self._needs_double(A, own) else self._solution(own, p) for own, p in pairs
        ]

    def _solution(self, results: Results, problem: Problem) -> Solution:
        return noting(to_solution(results, problem, self._vertex, self._dropped), self._tried)


def _dropped(keep: Iterable[str] | None, vertex: bool) -> tuple[str, ...]:
    if keep is None:
        return ()
    if not isinstance(keep, Iterable):
        raise TypeError(f"keep must be a list of names, or None for all, not {keep!r}")
    kept, vectors = [keep] if isinstance(keep, str) else list(keep), (*VECTOR_RESULTS, "basis")
    if unknown := [name for name in kept if name not in (*vectors, *SCALAR_RESULTS)]:
        raise ValueError(f"keep names {unknown[0]!r}, but may name only some of {vectors}")
    if "basis" in kept and not vertex:
        raise ValueError('keep names "basis", which needs vertex=True')
    return tuple(name for name in vectors if name not in kept)


def _plain_vectors(problem: Problem) -> Results | None:
    """Everything but the matrix, if this is one problem in NumPy's arrays and floats."""
    data = vars(problem)
    if type(A := data["A"]) is not np.ndarray or A.ndim != 2:
        return None
    for name, axes in _VECTORS.items():
        if type(value := data[name]) is not float and (
            type(value) is not np.ndarray or value.ndim > axes
        ):
            return None
    return {name: data[name] for name in _VECTORS}


def start_arrays(problem: Problem, options: Options, warm_start: Solution | None) -> dict[str, Any]:
    (m, n), field = matrix_shape(problem), options._starts_from
    sizes = {"x": n, "row_dual": m, "reduced_cost": n, "basis": n + m}
    if (start := getattr(options, "start", None)) is not None and field:
        if warm_start is not None:
            raise ValueError("pass either warm_start or the method's own start, not both")
        return {START_PREFIX + field: per_member("start", start, problem, sizes[field])}
    if warm_start is None:
        return {}
    if not isinstance(warm_start, Solution):
        raise TypeError(
            f"warm_start must be an lpx.Solution, not {type(warm_start).__name__}. "
            "To start from a bare x, use lpx.locate_vertex(problem, x)."
        )
    given = {name: getattr(warm_start, name) for name in ([field] if field else sizes)}
    if given[field or "x"] is None and given.get("basis") is None:
        raise ValueError(f"warm_start has no {field or 'x or basis'}: name it in keep")
    if not field and (given["row_dual"] is None or given["reduced_cost"] is None):
        given |= {"row_dual": None, "reduced_cost": None}
    return {
        START_PREFIX + name: per_member(f"warm_start.{name}", values, problem, sizes[name])
        for name, values in given.items()
        # An idle row or column that is added to an empty problem has no place in the basis.
        if values is not None and (name != "basis" or (m and n))
    }
