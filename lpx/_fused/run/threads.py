"""Share a range of members between threads."""

import math
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path


@cache
def _container_quota() -> float:
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(quota) / int(period))
    except (OSError, ValueError):
        return math.inf


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _container_quota()))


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
