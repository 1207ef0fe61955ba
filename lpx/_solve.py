"""The main front door."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

from lpx._backends.registry import choose_backend
from lpx._batching import data_of, to_batch, to_solution
from lpx._inputs import leading_array
from lpx._libraries import namespace_of
from lpx._methods.base import Options
from lpx._plans import Solve, options_for
from lpx._problem import Problem
from lpx._program import Batch, Execution
from lpx._solution import Solution

ENGINES = ("auto", "array", "fused")


def solve(
    problem: Problem,
    *,
    method: str | Options = "auto",
    backend: Any = None,
    engine: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
) -> Solution:
    """Solve every member of the batch. No member raises: read `Solution.status`."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an lpx.Problem, not {type(problem).__name__}")
    if engine not in ENGINES:
        raise ValueError(f"unknown engine {engine!r}: use one of {ENGINES}")
    threads = whole_number("threads", threads, least=1)
    max_iter = whole_number("max_iter", max_iter, least=0)
    if tol is not None and not (isinstance(tol, Real) and 0 < tol < 1):
        raise ValueError(f"tol must be a number between 0 and 1, or None, not {tol!r}")
    job = Solve(options_for(method), problem.maximize)
    library = choose_backend(backend, leading_array(data_of(problem)))
    batch = to_batch(problem, library, {}, {})
    batch.numbers["tol"] = float(tol or default_tolerance(batch))
    batch.numbers["max_iter"] = math.inf if max_iter is None else float(max_iter)
    return to_solution(library.run(job, batch, Execution(engine, threads)), problem)


def default_tolerance(batch: Batch) -> float:
    return 1e-8 if namespace_of(batch.arrays["A"]).finfo(batch.dtype).bits == 64 else 1e-4


def whole_number(name: str, value: Any, least: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(
            f"{name} must be a whole number of at least {least}, or None, not {value!r}"
        )
    return int(value)
