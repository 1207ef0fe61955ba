"""Share a range of members between threads."""

import _thread
import math
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _quota(folder: Path) -> float:
    """In cores, by either version of Linux's control groups."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = map(int, " ".join((folder / k).read_text() for k in names).split())
            return math.ceil(quota / period) if quota > 0 else math.inf
    return math.inf


@cache
def container_quota(root: Path = Path("/")) -> float:
    """The least quota of this process's control group and of all that enclose it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except (OSError, ValueError):
        lines = []
    groups = [line.split(":", 2) for line in [*lines, "0::/", "0:cpu:/"] if line.count(":") > 1]
    quotas = [math.inf]
    for _, controllers, path in groups:
        if not controllers or "cpu" in controllers.split(","):
            group, mounts = Path(path.lstrip("/")), root / "sys/fs/cgroup"
            quotas += [_quota(mounts / controllers / folder) for folder in (group, *group.parents)]
    return min(quotas)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, container_quota()))


class Work:
    """Hands out consecutive pieces of `range(count)`, in multiples of `grain`."""

    def __init__(self, count: int, grain: int, threads: int) -> None:
        self._next, self._count, self._grain = 0, count, grain
        self._lock = threading.Lock()
        self.threads = max(1, min(threads, -(-count // grain)))

    def claim(self, size: int) -> range:
        with self._lock:
            start = self._next
            if self.threads > 1:
                # Pieces shrink towards the end, so that the threads finish together.
                size = min(size, (self._count - start) // (2 * self.threads))
            self._next = min(self._count, start + max(1, size // self._grain) * self._grain)
            return range(start, self._next)

    def abandon(self) -> None:
        with self._lock:
            self._next = self._count


class _Helper:
    """A thread that can be waited for wherever Ctrl-C lands.

    `threading` is not used, since an interrupt inside its `start` or `wait` can leave a thread
    unaccounted for, or a lock broken. These locks are taken and released in C.
    """

    def __init__(self, serve: Callable[[], None], cancel: Callable[[], None]) -> None:
        self._serve, self._cancel = serve, cancel
        self.failure: BaseException | None = None
        self._busy, self._unfinished = threading.Lock(), threading.Lock()
        self._unfinished.acquire()

    def start(self) -> bool:
        """False where the process may have no more threads."""
        try:
            _thread.start_new_thread(self._run, ())
        except RuntimeError:
            self._unfinished.release()
            return False
        return True

    def _run(self) -> None:
        if self._busy.acquire(blocking=False):
            try:
                self._serve()
            except BaseException as failure:
                self.failure = failure
                self._cancel()
            self._busy.release()
        self._unfinished.release()

    def wait(self) -> None:
        # A wait with no timeout cannot be interrupted on Windows.
        while not self._unfinished.acquire(timeout=0.1):
            pass

    def dismiss(self) -> None:
        """Wait for it if it has begun. Otherwise it never will."""
        self._busy.acquire()


def share(
    serve: Callable[[], None], cancel: Callable[[], None], threads: int, caller_serves: bool
) -> None:
    """Run `serve` on that many threads. None works on after the call, so forking stays safe.

    A second Ctrl-C does not wait for them, so `serve` must hold all that it uses.
    """
    helpers = [_Helper(serve, cancel) for _ in range(threads - caller_serves)]
    try:
        if not sum(helper.start() for helper in helpers) or caller_serves:
            serve()
        for helper in helpers:
            helper.wait()
    except BaseException:
        cancel()
        for helper in helpers:
            helper.dismiss()
        raise
    for helper in helpers:
        if helper.failure:
            raise helper.failure


def uninterrupted(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run it on another thread, where no signal raises an exception. Ctrl-C waits for its end.

    Every use of LLVM needs this. An interrupt inside llvmlite can leave an object with two owners,
    or in a traceback, to be collected after its context. Either is a segmentation fault.
    """

    @wraps(function)
    def elsewhere(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        found: list[Result] = []
        share(lambda: found.append(function(*arguments, **options)), lambda: None, 1, False)
        return found[0]

    return elsewhere
