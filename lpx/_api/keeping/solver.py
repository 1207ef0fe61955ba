"""One model that is solved again and again."""

import os
import threading
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np

from lpx._api.keeping.typical import kept_model, shared_matrix, typical_vectors
from lpx._api.request import Request, plain_vectors, start_arrays
from lpx._api.settings import Settings
from lpx._core.coo import CooMatrix
from lpx._core.entry_points import entry_point
from lpx._core.libraries import is_sparse, readable, to_numpy
from lpx._core.program import Results
from lpx._data.extension import frozen_copy, with_columns, with_rows
from lpx._data.inputs import check_size, is_double
from lpx._data.problem import (
    VECTORS,
    Problem,
    is_number,
    rebuilt,
    require_problem,
    stored_matrix,
    with_fields,
)
from lpx._data.solution import Solution
from lpx._methods.base import Options
from lpx._pipeline.plans import options_for

_solvers: "weakref.WeakSet[Solver]" = weakref.WeakSet()


class Solver:
    """One model, set up once and kept. Each LP starts from the bases of the earlier ones.

    Statuses and objectives are those of `solve`. Which of several optima an LP gets may depend on
    what was solved before. Calls from several threads take turns.

    Args:
        problem: The model, which is copied. It may be a batch.
        warm_start: An earlier solution, for the first call.
        method: As in `solve`, like the other options. They hold for every call.

    Example:
        >>> solver = lpx.Solver(lpx.Problem([-1, -1], [[1, 2], [3, 1]], row_upper=[4, 7]))
        >>> float(solver.solve(row_upper=[8, 14]).objective)
        -6.0
    """

    def __init__(
        self,
        problem: Problem,
        *,
        method: str | Options = "auto",
        backend: Any = None,
        engine: str = "auto",
        vertex: bool = False,
        tol: float | None = None,
        atol: float = 0.0,
        max_iter: int | None = None,
        warm_start: Solution | None = None,
        threads: int | None = None,
        history: bool = False,
        progress: bool = False,
        keep: Iterable[str] | None = None,
    ) -> None:
        require_problem(problem)
        keep = tuple(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else keep
        options = {"method": method, "backend": backend, "engine": engine, "vertex": vertex}
        options |= {"tol": tol, "atol": atol, "max_iter": max_iter, "threads": threads}
        options |= {"history": history, "progress": progress, "keep": keep}
        start_arrays(problem, options_for(method), warm_start)
        state = {"problem": problem, "options": options, "warm_start": warm_start, "basis": None}
        self.__setstate__(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._options, self._warm_start = state["options"], state["warm_start"]
        options = dict(self._options)
        own = [options.pop(name) for name in ("method", "vertex", "history", "keep")]
        self._request = request = Request(settings := Settings(**options), *own)
        self._problem, self._lock = frozen_copy(state["problem"]), threading.Lock()
        self._kept = None
        if request.pivots_first:
            self._kept = kept_model(self._problem, settings, request.vertex, state["basis"])
        self._is_direct = self._suits_direct_calls()
        self._is_scipys = is_sparse(stored_matrix(self._problem))
        _solvers.add(self)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            basis = None if self._kept is None else self._kept.basis
            state = {"problem": self.problem, "options": self._options, "basis": basis}
            return state | {"warm_start": self._warm_start}

    def __repr__(self) -> str:
        return f"Solver({self._problem!r})"

    @property
    def problem(self) -> Problem:
        """The model as it now stands, with any added rows and columns."""
        problem = self._problem
        A = stored_matrix(problem)
        if self._is_scipys and isinstance(A, CooMatrix | np.ndarray) and A.ndim == 2:
            problem = with_fields(problem, {"A": CooMatrix.of(A).to_scipy()})
        return frozen_copy(problem)

    def _suits_direct_calls(self) -> bool:
        """Whether the kept model's results are the caller's: one LP, in NumPy's doubles."""
        is_plain = self._request.is_plain and plain_vectors(self._problem) is not None
        return is_plain and self._kept is not None and is_double(self._problem.c)

    def solve(
        self,
        *,
        c: Any = None,
        lower: Any = None,
        upper: Any = None,
        row_lower: Any = None,
        row_upper: Any = None,
        offset: Any = None,
    ) -> Solution:
        """Solve the model, with the given data in place of its own for this call alone.

        Args:
            c: New costs. It and the others are as in `Problem`, with or without batch axes.

        Returns:
            What `solve` would, but for the choice among several optima.

        Example:
            >>> problem = lpx.Problem([1, 2], [[1, 1]], row_lower=3)
            >>> lpx.Solver(problem).solve(row_lower=[[1], [2]]).objective.tolist()
            [1.0, 2.0]
        """
        changes, given = {}, (c, row_lower, row_upper, lower, upper, offset)
        for k, value in enumerate(given):
            if value is not None:
                changes[VECTORS[k]] = value
        with self._lock:
            problem, kept, warm_start = self._problem, self._kept, self._warm_start
            is_direct = kept is not None and self._is_direct and warm_start is None
            if is_direct and kept and _are_ready(changes, kept.vectors):
                return self._request.copied(kept.solve(changes), problem)
            problem = rebuilt(problem, **changes)
            if is_direct and kept and (own := plain_vectors(problem)) and is_double(problem.c):
                return self._request.copied(kept.solve({k: own[k] for k in changes}), problem)
            reference = {}
            if kept and warm_start is None:
                reference = kept.reference(typical_vectors(problem) or {})
        solution = _solved(problem, self._request, warm_start, reference)
        if warm_start is not None:
            self._begin_from(solution)
        return solution

    def _begin_from(self, solution: Solution) -> None:
        basis = None if solution.basis is None else readable(solution.basis)
        with self._lock:
            self._warm_start, kept = None, self._kept
            if kept and basis is not None and basis.shape == (sum(kept.A.shape),):
                kept.basis = to_numpy(basis).astype(float)

    def add_rows(self, A: Any, row_lower: Any = -np.inf, row_upper: Any = np.inf) -> None:
        """Add the constraints `row_lower <= A x <= row_upper` for good. The basis is kept.

        Args:
            A: `(k, n)`, dense or SciPy sparse, or `(n,)` for one row.
            row_lower: `(..., k)` or a number.
            row_upper: Likewise.

        Example:
            >>> solver = lpx.Solver(lpx.Problem([1, 2], [[1, 1]], row_lower=3))
            >>> solver.add_rows([1, 0], row_upper=1)
            >>> float(solver.solve().objective)
            5.0
        """
        with self._lock:
            if not self._adds_directly(A, -2, {"row_lower": row_lower, "row_upper": row_upper}):
                self._become(with_rows(self._problem, A, row_lower, row_upper))

    def add_columns(self, c: Any, A: Any, lower: Any = 0, upper: Any = np.inf) -> None:
        """Add variables for good, after those that there are. The basis is kept.

        Args:
            c: Their costs, `(..., k)` or a number.
            A: `(m, k)`, dense or SciPy sparse, or `(m,)` for one column.
            lower: `(..., k)` or a number.
            upper: Likewise.

        Example:
            >>> solver = lpx.Solver(lpx.Problem([1, 2], [[1, 1]], row_lower=3))
            >>> solver.add_columns(0.5, [1])
            >>> float(solver.solve().objective)
            1.5
        """
        with self._lock:
            if not self._adds_directly(A, -1, {"c": c, "lower": lower, "upper": upper}):
                self._become(with_columns(self._problem, c, A, lower, upper))

    def _adds_directly(self, A: Any, axis: int, vectors: Results) -> bool:
        """For NumPy's doubles. Checking and converting would take longer than a small solve."""
        problem, kept = self._problem, self._kept
        names = problem.row_names if axis == -2 else problem.column_names
        if not (kept and self._is_direct and names is None and is_double(A) and 0 < A.ndim < 3):
            return False
        A = A if A.ndim == 2 else A[None, :] if axis == -2 else A[:, None]
        for value in vectors.values():
            if not (is_number(value) or (is_double(value) and value.shape == (A.shape[axis],))):
                return False
        if A.shape[-3 - axis] != kept.A.shape[-3 - axis]:
            return False
        A, vectors = kept.with_more(A, axis, vectors)
        check_size(A)
        problem = with_fields(problem, vectors | {"A": A, "offset": problem.offset})
        self._kept, self._problem, self._warm_start = None, problem, None
        kept.extend(A, vectors)
        self._kept = kept
        return True

    def _become(self, problem: Problem) -> None:
        # If this is interrupted, the model is the old one or the new, with nothing kept.
        kept, self._kept, self._problem, self._warm_start = self._kept, None, problem, None
        if kept is None and self._request.pivots_first:
            kept = kept_model(problem, self._request.settings, self._request.vertex)
        elif (
            kept and (A := shared_matrix(problem)) is not None and (own := typical_vectors(problem))
        ):
            kept.extend(A, own)
        else:
            kept = None
        self._is_direct, self._kept = False, kept
        self._is_direct = self._suits_direct_calls()


def _are_ready(changes: dict[str, Any], vectors: Results) -> bool:
    for name, value in changes.items():
        if name == "offset" or type(value) is float:
            if type(value) is not float or name == "c":
                return False
        elif not (is_double(value) and value.shape == vectors[name].shape):
            return False
    return True


@entry_point
def _solved(
    problem: Problem, request: Request, warm_start: Solution | None, reference: Results
) -> Solution:
    return request(problem, warm_start, reference)


def _after_fork() -> None:
    """Another thread may have been in a call."""
    for solver in _solvers:
        solver._lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
