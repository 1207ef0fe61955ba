"""Share a range of members between threads."""

import math
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path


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


def share(
    serve: Callable[[], None], cancel: Callable[[], None], threads: int, caller_serves: bool
) -> None:
    """Run `serve` on that many threads. None outlives the call, so forking stays safe."""
    failures: list[BaseException] = []

    def guarded(finished: threading.Event) -> None:
        try:
            serve()
        except BaseException as failure:
            failures.append(failure)
            cancel()
        finally:
            finished.set()

    started = []
    try:
        for _ in range(threads - caller_serves):
            finished = threading.Event()
            threading.Thread(target=guarded, args=(finished,), name="lpx").start()
            started.append(finished)
        if caller_serves:
            serve()
        for finished in started:
            # A wait with no timeout cannot be interrupted on Windows.
            while not finished.wait(0.1):
                pass
    except BaseException:
        cancel()
        for finished in started:
            finished.wait()
        raise
    if failures:
        raise failures[0]
