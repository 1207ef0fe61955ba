"""A line for each stage that runs, through `logging.getLogger("lpx")` at INFO."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from lpx._core.libraries import namespace_of
from lpx._core.primitives import Mask
from lpx._core.program import Program, Results

Compiled = TypeVar("Compiled")

_logger = logging.getLogger("lpx")
_is_printing: ContextVar[bool] = ContextVar("lpx prints its stages", default=False)
_compile_seconds: ContextVar[float] = ContextVar("lpx's seconds of compiling", default=0.0)


@contextmanager
def printing() -> Iterator[None]:
    """Also print this thread's lines, and leave the caller's logging as it is."""
    token = _is_printing.set(True)
    try:
        yield
    finally:
        _is_printing.reset(token)


def compiling(build: Callable[[], Compiled]) -> Compiled:
    """Its time is charged to the stage that this thread is running."""
    started = time.perf_counter()
    built = build()
    _compile_seconds.set(_compile_seconds.get() + time.perf_counter() - started)
    return built


def _count(mask: Mask) -> int:
    return int(mask if isinstance(mask, bool) else namespace_of(mask).count_nonzero(mask))


class Stopwatch(NamedTuple):
    started: float
    compiled_before: float

    def ran(self, program: Program, engine: str, results: Results, members: int | Mask) -> None:
        """`members` is the size of the batch, or else the mask of those that were selected."""
        unfinished = program.unfinished(results)
        if isinstance(members, int):
            count, left = members, _count(unfinished)
        else:
            count, left = _count(members), _count(unfinished & members)
        outcome = f"{count:,} in, {left:,} left"
        self._write(program, engine, outcome, members_in=count, members_left=left)

    def built_in(self, program: Program, engine: str) -> None:
        """For a stage of a jitted function, which will run with no Python to report it."""
        self._write(program, engine, "built into a jitted function")

    def _write(self, program: Program, engine: str, outcome: str, **counts: int) -> None:
        seconds = time.perf_counter() - self.started
        compiled = _compile_seconds.get() - self.compiled_before
        line = f"{program.title}, by {engine}: {outcome}, {seconds:.3g} s"
        line += f", of which compiling {compiled:.3g} s" if compiled else ""
        fields = {"method": program.title, "engine": engine, "seconds": seconds}
        _logger.info("%s", line, extra=fields | {"compile_seconds": compiled} | counts)
        if _is_printing.get():
            print(line)


def stopwatch() -> Stopwatch | None:
    """For a stage that starts now. None if nobody is listening."""
    if _logger.isEnabledFor(logging.INFO) or _is_printing.get():
        return Stopwatch(time.perf_counter(), _compile_seconds.get())
    return None
