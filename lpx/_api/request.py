"""`solve`, with its options checked once for any number of problems."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from lpx._api.batching import copy_of_optimum, to_solution
from lpx._api.settings import Settings, per_member
from lpx._backends.numpy import host
from lpx._core.primitives import Array
from lpx._core.program import Program, Results
from lpx._data.patched import is_listed
from lpx._data.problem import (
    OWN_AXES,
    VECTORS,
    Problem,
    matrix_shape,
    require_problem,
    stored_matrix,
)
from lpx._data.solution import CERTIFICATES, Solution, noting, with_certificates_deferred
from lpx._methods.base import Options
from lpx._methods.simplex.method import DualSimplex
from lpx._pipeline.attempts import SCALAR_RESULTS, VECTOR_RESULTS
from lpx._pipeline.dispatch import pivots_pay
from lpx._pipeline.plans import Solve, history_entries, left_by_single, options_for
from lpx._pipeline.structure import START_PREFIX
from lpx._pipeline.verdict import is_optimal


class Request:
    def __init__(
        self,
        settings: Settings,
        method: str | Options = "auto",
        vertex: bool = False,
        history: bool = False,
        keep: Iterable[str] | None = None,
    ) -> None:
        self._dropped = _dropped(keep, vertex)
        self.settings, self._options = settings, options_for(method)
        self._is_auto, self.vertex, self._history = method == "auto", bool(vertex), history
        self._algorithms = self._options._algorithms()
        self._tried = settings.tried(not self._is_auto)
        on_host = settings.backend in (None, "numpy") and not settings.progress
        self.is_plain = on_host and not history and getattr(self._options, "start", None) is None
        # Whether a basis that is known beforehand is of use.
        is_simplex = self._is_auto or self._options == DualSimplex()
        self.pivots_first = is_simplex and not history and settings.max_iter is None
        self._numbers = {size: settings.numbers(is_double=size == 8) for size in (4, 8)}
        self._general: dict[tuple[Any, ...], tuple[Program, ...]] = {}

    def __call__(
        self, problem: Problem, warm_start: Solution | None = None, reference: Results | None = None
    ) -> Solution:
        require_problem(problem)
        results, A, start = None, stored_matrix(problem), {}
        if warm_start is not None or not self.is_plain:
            start = start_arrays(problem, self._options, warm_start)
        if type(A) is np.ndarray and (vectors := plain_vectors(problem)) and _are_plain(start):
            results = self.single(A, vectors | start, problem.maximize)
        if results is None:
            plan = self.plan(problem.maximize, matrix_shape(problem), warm_start is not None)
            results = self.settings.run(plan, problem, start | (reference or {}), (*CERTIFICATES,))
            return with_certificates_deferred(self.solution(results, problem))
        return self.solution(results, problem)

    def plan(self, maximize: bool, shape: tuple[int, int], warm: bool = False) -> Solve:
        algorithms, entries = self._algorithms, 0
        if self._history:
            entries = history_entries(algorithms, shape, self.settings.max_iter)
        return Solve(
            algorithms,
            maximize=maximize,
            vertex=self.vertex,
            warm_start=warm and self._options._starts_from is None,
            fallback=self._is_auto,
            # A limit on the steps, or a record of them, is of the interior-point method's.
            chooses=self._is_auto and not entries and self.settings.max_iter is None,
            history_entries=entries,
            dropped=self._dropped,
        )

    def single(self, A: Array, vectors: Results, maximize: bool) -> Results | None:
        """The short path for one small NumPy problem. None if it does not apply."""
        warm = len(vectors) > len(VECTORS) and self._options._starts_from is None
        if not (programs := self._short_path(A, maximize, warm, START_PREFIX + "basis" in vectors)):
            return None
        results = host.run_single(programs, A, vectors, self._numbers[A.itemsize], self._is_final)
        return self._in_double(A, vectors, maximize, results) if A.itemsize == 4 else results

    def _is_final(self, results: Results) -> bool:
        has_vertex = not self.vertex or results["pivoted"].item()
        return bool(is_optimal(results["status"].item()) and has_vertex)

    def _in_double(self, A: Array, vectors: Results, maximize: bool, results: Results) -> Results:
        """A float32 problem's results, or those of float64 if they are in doubt."""
        if not left_by_single(self.vertex).among(results, self._numbers[4])[0]:
            return results
        own = {name: np.asarray(value, np.float32) for name, value in vectors.items()}
        programs = self._short_path(A, maximize, len(own) > len(VECTORS), double=True)
        results = host.run_single(programs, A.astype(float), own, self._numbers[4])
        return {name: values.astype(np.float32) for name, values in results.items()}

    def _short_path(
        self,
        A: Array,
        maximize: bool,
        warm: bool = False,
        basis: bool = False,
        double: bool = False,
    ) -> tuple[Program, ...]:
        settings = self.settings
        if not (self.is_plain and host.suits_single(A.size, settings.engine, settings.max_iter)):
            return ()
        key = maximize, pivots_pay(A.shape, 1), A.itemsize, warm, basis, double
        if key not in self._general:
            plan = self.plan(maximize, A.shape, warm)
            if A.itemsize == 4:
                plan = plan.in_double() if double else plan.in_single()
            self._general[key] = plan.for_one(A.shape, warm and basis)
        return self._general[key]

    def kind_of(self, problem: Problem) -> Hashable | None:
        """Problems of one kind may be solved `together`."""
        A = stored_matrix(problem)
        is_dense = type(A) is np.ndarray and plain_vectors(problem)
        if is_dense and (programs := self._short_path(A, problem.maximize)):
            return id(programs), A.itemsize, A.shape[0] > A.shape[1]
        return None

    def together(self, problems: list[Problem]) -> list[Solution]:
        parts = [(stored_matrix(p), {name: vars(p)[name] for name in VECTORS}) for p in problems]
        A = parts[0][0]
        programs = self._short_path(A, problems[0].maximize)
        each = host.run_each_single(programs, parts, self._numbers[A.itemsize])
        if A.itemsize == 4:
            sense = problems[0].maximize
            each = [self._in_double(*p, sense, own) for p, own in zip(parts, each, strict=True)]
        return list(map(self.solution, each, problems))

    def copied(self, results: Results, problem: Problem) -> Solution:
        """For one LP in NumPy's arrays, which are lent."""
        if not (self.vertex or self._dropped) and is_optimal(results["status"].item()):
            return copy_of_optimum(results)
        return self.solution({name: values.copy() for name, values in results.items()}, problem)

    def solution(self, results: Results, problem: Problem) -> Solution:
        return noting(to_solution(results, problem, self.vertex, self._dropped), self._tried)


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


def plain_vectors(problem: Problem) -> Results | None:
    """Everything but the matrix, if this is one problem in NumPy's arrays and floats."""
    data = vars(problem)
    for name in VECTORS:
        if type(value := data[name]) is not float and (
            type(value) is not np.ndarray or value.ndim > OWN_AXES[name]
        ):
            return None
    A = data["A"]
    is_one = (type(A) is np.ndarray and A.ndim == 2) or is_listed(A)
    return {name: data[name] for name in VECTORS} if is_one else None


def _are_plain(start: Results) -> bool:
    return all(type(values) is np.ndarray and values.ndim == 1 for values in start.values())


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
