"""The single LPs that an analysis begins with, and the blocks in which its own are solved."""

import numbers
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cobra
import numpy as np

from lpx._api.keeping.solver import Solver
from lpx._api.metabolism.network import Network
from lpx._api.progress import progress_bar
from lpx._core.primitives import Array
from lpx._data.patched_vector import UNUSED
from lpx._data.problem import Problem, rebuilt
from lpx._data.solution import Solution
from lpx._lp.status import Status

# As optlang names them.
STATUS_NAMES = np.array(
    ["optimal", "iteration_limit", "infeasible", "unbounded", "numeric", "failed"]
)
_ERRORS = {
    Status.INFEASIBLE: cobra.exceptions.Infeasible,
    Status.UNBOUNDED: cobra.exceptions.Unbounded,
}


def threads_for(processes: int | None) -> int | None:
    if processes is not None and not (isinstance(processes, numbers.Integral) and processes >= 1):
        raise ValueError(f"processes must be a whole number of at least 1, not {processes!r}")
    return processes


def optimum(solver: Solver, **changes: Any) -> Solution:
    """Raises COBRApy's own errors if there is none."""
    if not (solution := solver.solve(**changes)).success:
        error = _ERRORS.get(Status(int(solution.status)), cobra.exceptions.OptimizationError)
        raise error(f"The model has no optimal solution ({STATUS_NAMES[solution.status]}).")
    return solution


def held_to(problem: Problem, share: float, threads: int | None) -> Solver:
    """With one more row, which keeps the objective at that share of its best."""
    solver = Solver(problem, threads=threads, keep=["x"])
    level = share * float(optimum(solver).objective) - problem.offset
    solver.add_rows(problem.c, **{"row_lower" if problem.maximize else "row_upper": level})
    return solver


def unnamed(problem: Problem) -> Problem:
    """A `Solver` adds rows to such a problem more quickly."""
    return rebuilt(problem, row_names=None, column_names=None)


def total_flux(network: Network) -> Array:
    """The costs that add up every flux's size. The network must be by direction."""
    problem, (fluxes, *directions) = network.problem, network.columns.T
    costs, is_split = np.zeros(len(problem.c)), directions[0] != UNUSED
    costs[fluxes] = np.where(is_split, 0.0, np.where(problem.upper[fluxes] > 0, 1.0, -1.0))
    costs[np.ravel([own[is_split] for own in directions])] = 1.0
    return costs


def least(solver: Solver, costs: Array) -> tuple[float, Array]:
    """Their minimum and its x, whichever way the model's own objective points."""
    sign = -1.0 if solver.problem.maximize else 1.0
    solution = optimum(solver, c=sign * costs, offset=0.0)
    return sign * float(solution.objective), solution.x


@contextmanager
def counting(progress: bool, total: int) -> Iterator[Callable[[int], None]]:
    with progress_bar(progress, total) as advance:
        yield advance or (lambda count: None)
