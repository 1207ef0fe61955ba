"""Solve a large random batch, and report its statuses, residuals and speed."""

import argparse
import time
from typing import Any

from lpx._api.random import FAMILIES, random_problem
from lpx._api.solve import solve
from lpx._cli.common import (
    ALL_OPTIMAL,
    UNCERTIFIED,
    add_solver_arguments,
    describe,
    solver_options,
    worst_residuals,
)
from lpx._core.libraries import to_numpy
from lpx._data.problem import Problem
from lpx._data.solution import Solution, summary
from lpx._pipeline.verdict import is_uncertified


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--batch", type=int, default=50_000, help="how many LPs (default: 50000)")
    parser.add_argument("--rows", type=int, default=10)
    parser.add_argument("--columns", type=int, default=30)
    parser.add_argument("--family", choices=FAMILIES, default="standard")
    parser.add_argument("--seed", type=int, default=0)
    add_solver_arguments(parser)


def timed_solve(problem: Problem, **options: Any) -> tuple[Solution, float]:
    started = time.perf_counter()
    solution = solve(problem, **options)
    # Reading a result waits for the device.
    to_numpy(solution.status)
    return solution, time.perf_counter() - started


def run(arguments: argparse.Namespace) -> int:
    options = solver_options(arguments)
    size = arguments.rows, arguments.columns, arguments.batch
    problem = random_problem(
        *size, family=arguments.family, seed=arguments.seed, backend=arguments.backend
    )
    print(f"Solving {describe(problem)} on {arguments.backend}", flush=True)
    _, first = timed_solve(problem, **options)
    solution, warm = timed_solve(problem, **options)
    print(f"  statuses         {summary(solution.status)}")
    print(f"  worst residuals  {worst_residuals(solution)}")
    print(f"  first call       {first:.2f} s, with any compiling")
    print(f"  second call      {warm:.2f} s, or {arguments.batch / warm:,.0f} LPs per second")
    return UNCERTIFIED if is_uncertified(to_numpy(solution.status)).any() else ALL_OPTIMAL
