"""lpx as one of CVXPY's conic solvers, whose rows are A x = b and then A x <= b."""

import time
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from cvxpy import settings
from cvxpy.constraints import NonNeg, Zero
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solution import failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from lpx._api.keeping.solver import Solver
from lpx._api.modelling.solver import CvxpySolver
from lpx._api.solve import solve
from lpx._core import report
from lpx._data.problem import Problem
from lpx._data.solution import Solution
from lpx._lp.status import Status

_OPTIONS = ("method", "engine", "vertex", "tol", "atol", "max_iter", "threads")
# CVXPY reads these itself, and still passes them on.
_CVXPYS_OPTIONS = ("use_quad_obj",)
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
}


class _Kept(NamedTuple):
    A: Any
    options: dict[str, Any]
    solver: Solver
    last: Solution

    def suits(self, A: Any, options: dict[str, Any]) -> bool:
        return bool(self.options == options and not (self.A != A).nnz)


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    if unknown := [name for name in options if name not in (*_OPTIONS, *_CVXPYS_OPTIONS)]:
        raise TypeError(f"CvxpySolver has no option {unknown[0]!r}: it takes {', '.join(_OPTIONS)}")
    return {name: value for name, value in options.items() if name in _OPTIONS}


def _vectors(data: dict[str, Any]) -> dict[str, Any]:
    b, lower, upper = (
        data[key] for key in (settings.B, settings.LOWER_BOUNDS, settings.UPPER_BOUNDS)
    )
    return {
        "c": data[settings.C],
        "row_lower": np.where(np.arange(len(b)) < data[ConicSolver.DIMS].zero, b, -np.inf),
        "row_upper": b,
        "lower": -np.inf if lower is None else lower,
        "upper": np.inf if upper is None else upper,
    }


class ConicLpx(CvxpySolver, ConicSolver):  # type: ignore[misc]
    SUPPORTED_CONSTRAINTS = (Zero, NonNeg)
    BOUNDED_VARIABLES = True

    def __init__(self, **options: Any) -> None:
        CvxpySolver.__init__(self, **_checked(options))

    def name(self) -> str:
        return "LPX"

    def import_solver(self) -> None:
        """It is already imported."""

    def cite(self, data: Any) -> str:
        return ""

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> tuple[Solution, float]:
        A, vectors, started = data[settings.A], _vectors(data), time.perf_counter()
        options = self._options | _checked(solver_opts)
        with report.printing() if verbose else nullcontext():
            if warm_start and solver_cache is not None:
                kept = solver_cache.get(self.name())
                kept = kept if kept and kept.A.shape == A.shape else None
                if kept and kept.suits(A, options):
                    solver = kept.solver
                else:
                    start = kept.last if kept and kept.last.success else None
                    own: dict[str, Any] = {"vertex": True, "warm_start": start} | options
                    solver = Solver(Problem(A=A, **vectors), **own)
                solution = solver.solve(**vectors)
                solver_cache[self.name()] = _Kept(A, options, solver, solution)
            else:
                solution = solve(Problem(A=A, **vectors), **options)
        return solution, time.perf_counter() - started

    def invert(self, result: tuple[Solution, float], inverse_data: Any) -> Any:
        solution, seconds = result
        status = _STATUSES.get(Status(int(solution.status)), settings.SOLVER_ERROR)
        statistics = {
            settings.NUM_ITERS: int(solution.iterations),
            settings.SOLVE_TIME: seconds,
            settings.EXTRA_STATS: solution,
        }
        if status not in (*settings.SOLUTION_PRESENT, settings.INFEASIBLE):
            return failure_solution(status, statistics)
        y = 0.0 - (solution.farkas if status == settings.INFEASIBLE else solution.row_dual)
        constraints = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
        duals = utilities.get_dual_values(y, utilities.extract_dual_value, constraints)
        if status == settings.INFEASIBLE:
            return failure_solution(status, statistics, duals)
        value = float(solution.objective) + inverse_data[settings.OFFSET]
        values = {inverse_data[self.VAR_ID]: solution.x.copy()}
        return CvxpySolution(status, value, values, duals, statistics)
