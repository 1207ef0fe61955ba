"""Test and time each backend and engine on this machine, against certified answers."""

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from lpx._api.random import random_problem
from lpx._api.solve import solve
from lpx._backends.registry import NAMES, backends
from lpx._cli import speed
from lpx._cli.common import enable
from lpx._cli.demo import timed_solve
from lpx._cli.devices import Mover, can_hold, moved_by, mover
from lpx._core.libraries import to_numpy
from lpx._data.problem import Problem
from lpx._data.solution import Solution
from lpx._pipeline.verdict import is_uncertified

_ROWS, _COLUMNS = 8, 12
# For each float type: how near an objective must be, and the share that may be left uncertified.
_STANDARDS = {"float64": (1e-6, 0.001), "float32": (1e-2, 0.02)}
# Enough members to fill a GPU, and whether they share their matrix.
_SPEED_BATCHES = [(5, 10, 200_000, False), (10, 30, 100_000, False), (25, 100, 20_000, False)]
_SPEED_BATCHES += [(50, 150, 5000, False), (24, 72, 50_000, True)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", choices=NAMES, help="default: every one that can be used")
    parser.add_argument("--batch", type=int, default=2000, help="how many LPs (default: 2000)")
    parser.add_argument(
        "--device", help="such as cpu, cuda, cuda:1 or mps (default: each library's)"
    )
    parser.add_argument(
        "--speed", action="store_true", help="also time large batches, for a report to send us"
    )


def _faults(solution: Solution, reference: Solution, dtype: str) -> Iterator[str]:
    status, objective = to_numpy(solution.status), to_numpy(solution.objective)
    given_up, (near, most_given_up) = is_uncertified(status), _STANDARDS[dtype]
    agrees = (status == reference.status) & np.isclose(objective, reference.objective, near, near)
    if wrong := np.sum(~agrees & ~given_up & ~is_uncertified(reference.status)):
        yield f"{wrong} wrong"
    if given_up.sum() > max(most_given_up * len(status), dtype == "float32"):
        yield f"{given_up.sum()} uncertified"


def _outcome(problem: Problem, move: Mover, reference: Solution, engine: str) -> tuple[bool, str]:
    """Under "auto", it is also timed beside NumPy on all the processor's cores."""
    try:
        _, first = timed_solve(moved := moved_by(move, problem), engine=engine)
        # The second call may compile a faster kernel.
        (_, second), (solution, third) = (timed_solve(moved, engine=engine) for _ in range(2))
    except Exception as error:
        # Whatever one driver raises, the others should still be reported.
        return False, f"FAILED  {type(error).__name__}: {error}"
    warm = min(second, third)
    faults = ", ".join(_faults(solution, reference, problem.c.dtype.name))
    timing = f"{len(reference) / warm:>10,.0f} LPs per second, first call {first:.1f} s"
    if engine == "auto":
        on_cpu = min(timed_solve(problem)[1] for _ in range(3))
        timing += f", {on_cpu / warm:.2f} times the CPU's speed"
    if megabytes := speed.peak_megabytes(solution.status):
        timing += f", peak {megabytes:,.0f} MB"
    return not faults, f"FAILED  {faults}" if faults else f"ok      {timing}"


def _passes(
    problem: Problem, reference: Solution, movers: dict[str, Mover], engines: tuple[str, ...]
) -> bool:
    passed = True
    for (name, move), engine, dtype in product(movers.items(), engines, _STANDARDS):
        typed = moved_by(partial(np.asarray, dtype=dtype), problem)
        if not can_hold(move, dtype):
            print(f"{name:6} {engine:6} skipped: the device has no {dtype}")
            continue
        right, report = _outcome(typed, move, reference, engine)
        print(f"{name:6} {engine:6} {report} ({dtype})", flush=True)
        passed &= right
    return passed


def run(arguments: argparse.Namespace) -> int:
    if arguments.batch < 1:
        raise ValueError("--batch must be at least 1")
    names = [arguments.backend] if arguments.backend else backends()
    for name in names:
        enable(name)
    movers = {name: move for name in names if (move := mover(name, arguments.device))}
    if not movers:
        raise ValueError(f"there is no device {arguments.device!r} for {' or '.join(names)}")
    if arguments.speed:
        print(*speed.machine(movers, arguments.device), sep="\n")
    problem = random_problem(_ROWS, _COLUMNS, arguments.batch, family="any")
    # Another method than the one under test, so that they are unlikely to share a fault.
    reference = solve(problem, method="penalty", engine="array")
    print(f"Reference, by pivoting on NumPy: {reference}", flush=True)
    passed = _passes(problem, reference, movers, ("fused", "array"))
    for m, n, count, shared in _SPEED_BATCHES if arguments.speed else ():
        print(f"{count:,} random LPs of {m} rows and {n} columns{', one matrix' * shared}:")
        problem = random_problem(m, n, count, shared_matrix=shared)
        passed &= _passes(problem, solve(problem, method="dual-simplex"), movers, ("auto",))
    return int(not passed)
