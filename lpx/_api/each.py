"""Problems of different shapes, which cannot be one batch."""

import inspect
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from lpx._api.progress import progress_bar
from lpx._api.request import Request
from lpx._api.settings import Settings
from lpx._api.solve import solve
from lpx._core.libraries import library_of
from lpx._data.problem import OWN_AXES, Problem, arrays_in, matrix_shape, stored_matrix
from lpx._data.solution import Solution
from lpx._fused.run.threads import Work, share, usable_cores

# Below this many entries, a problem takes less time to solve than Python takes to pass it on.
_FEWEST_FOR_THREADS = 1000
_ENTRIES_IN_A_JOB = 20_000
_OF_THE_REQUEST = ("method", "vertex", "history", "keep")


def solve_each(problems: Iterable[Problem], **options: Any) -> list[Solution]:
    """Solve single problems of any shapes, on all cores. The solutions keep their order.

    Problems of one shape are faster still as a batch.

    Args:
        problems: `Problem`s without batch axes.
        **options: Those of `solve`. `warm_start` is a list, with a `Solution` or None for each
            problem, and `progress` shows one bar for them all.

    Returns:
        A list with each problem's `Solution`.

    Example:
        >>> [len(own.x) for own in lpx.solve_each([lpx.random_problem(2, n) for n in (4, 9)])]
        [4, 9]
    """
    if unknown := options.keys() - list(inspect.signature(solve).parameters)[1:]:
        raise TypeError(f"solve_each() got an unexpected keyword argument {min(unknown)!r}")
    problems = _checked(problems)
    starts = options.pop("warm_start", None)
    starts = [None] * len(problems) if starts is None else starts
    if not isinstance(starts, Sequence) or len(starts) != len(problems):
        raise ValueError(f"warm_start must be a list of {len(problems)}, one for each problem")
    own = {name: options.pop(name) for name in _OF_THE_REQUEST if name in options}
    settings = Settings(**options)
    request = Request(replace(settings, threads=1, progress=False), **own)
    jobs = _jobs(request, problems, starts)
    work = Work(len(jobs), 1, _threads(problems, settings))
    solutions: list[Any] = [None] * len(problems)

    with progress_bar(settings.progress, len(problems)) as advance:

        def serve() -> None:
            while piece := work.claim(1):
                first, *others = job = jobs[piece.start]
                if others:
                    for k, found in zip(
                        job, request.together([problems[k] for k in job]), strict=True
                    ):
                        solutions[k] = found
                else:
                    solutions[first] = request(problems[first], starts[first])
                if advance:
                    advance(len(job))

        share(serve, work.abandon, work.threads, caller_serves=True)
    return solutions


def _jobs(request: Request, problems: list[Problem], starts: Sequence[Any]) -> list[list[int]]:
    """The problems' numbers. Small ones of a kind share a job, and most of its Python."""
    jobs: list[list[int]] = []
    filling: dict[Any, tuple[list[int], int]] = {}
    for k, problem in enumerate(problems):
        kind = request.kind_of(problem) if starts[k] is None else None
        job, entries = filling.pop(kind, ([], 0))
        if not job:
            jobs.append(job)
        job.append(k)
        if kind and (entries := entries + stored_matrix(problem).size) < _ENTRIES_IN_A_JOB:
            filling[kind] = job, entries
    return jobs


def _checked(problems: Iterable[Problem]) -> list[Problem]:
    if isinstance(problems, Problem) and not problems.batch_shape:
        raise TypeError("solve_each takes a list of Problems. For one, use solve.")
    problems = list(problems)
    for k, problem in enumerate(problems):
        if not isinstance(problem, Problem):
            raise TypeError(f"problems[{k}] must be an lpx.Problem, not {type(problem).__name__}")
        data = vars(problem)
        for name, axes in OWN_AXES.items():
            if getattr(data[name], "ndim", 0) > axes:
                shape = problem.batch_shape
                raise ValueError(f"problems[{k}] is a batch of shape {shape}: use solve")
    return problems


def _threads(problems: list[Problem], settings: Settings) -> int:
    """Other libraries keep their state, such as a trace or a stream, with the calling thread."""
    entries = (math.prod(matrix_shape(problem)) for problem in problems)
    if settings.threads == 1 or sum(entries) < _FEWEST_FOR_THREADS * len(problems):
        return 1
    libraries = {library_of(v) for p in problems for v in arrays_in(p).values()}
    on_host = libraries <= {"numpy", None} and settings.backend in (None, "numpy")
    return (settings.threads or usable_cores()) if on_host else 1
