"""Test and time each backend and engine on this machine, against certified answers."""

import argparse
from collections.abc import Iterator

import numpy as np

from lpx._api.random import random_problem
from lpx._api.solve import solve
from lpx._backends.registry import NAMES, backends
from lpx._cli.common import enable
from lpx._cli.demo import timed_solve
from lpx._core.libraries import to_numpy
from lpx._data.problem import Problem
from lpx._data.solution import Solution
from lpx._pipeline.verdict import is_uncertified

_ROWS, _COLUMNS = 8, 12
_MOST_UNCERTIFIED = 0.001


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", choices=NAMES, help="default: every one that can be used")
    parser.add_argument("--batch", type=int, default=2000, help="how many LPs (default: 2000)")


def _faults(solution: Solution, reference: Solution) -> Iterator[str]:
    status, objective = to_numpy(solution.status), to_numpy(solution.objective)
    given_up = is_uncertified(status)
    agrees = (status == reference.status) & np.isclose(objective, reference.objective, 1e-6, 1e-6)
    if wrong := np.sum(~agrees & ~given_up & ~is_uncertified(reference.status)):
        yield f"{wrong} wrong"
    if given_up.mean() > _MOST_UNCERTIFIED:
        yield f"{given_up.sum()} uncertified"


def _outcome(problem: Problem, reference: Solution, engine: str) -> tuple[bool, str]:
    try:
        _, first = timed_solve(problem, engine=engine)
        solution, warm = timed_solve(problem, engine=engine)
    except Exception as error:
        # Whatever one driver raises, the others should still be reported.
        return False, f"FAILED  {type(error).__name__}: {error}"
    faults = ", ".join(_faults(solution, reference))
    timing = f"{len(reference) / warm:>10,.0f} LPs per second, first call {first:.1f} s"
    return not faults, f"FAILED  {faults}" if faults else f"ok      {timing}"


def run(arguments: argparse.Namespace) -> int:
    if arguments.batch < 1:
        raise ValueError("--batch must be at least 1")
    names = [arguments.backend] if arguments.backend else backends()
    for name in names:
        enable(name)
    size = _ROWS, _COLUMNS, arguments.batch
    # Another method than the one under test, so that they are unlikely to share a fault.
    reference = solve(random_problem(*size, family="any"), method="penalty", engine="array")
    print(f"Reference, by pivoting on NumPy: {reference}", flush=True)
    passed = True
    for name in names:
        problem = random_problem(*size, family="any", backend=name)
        for engine in ("fused", "array"):
            right, report = _outcome(problem, reference, engine)
            print(f"{name:6} {engine:6} {report}", flush=True)
            passed &= right
    return int(not passed)
