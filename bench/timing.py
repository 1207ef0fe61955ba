"""Clocks, cores and tables, for every benchmark."""

import json
import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

RESULTS = Path("bench/results")


def use_one_core():
    """Call this before any library starts its threads."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
        os.environ[name] = "1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def timed(run):
    started = time.perf_counter()
    result = run()
    return time.perf_counter() - started, result


def best_time(run, repeats=3):
    """The least of several warm runs, since noise only ever adds."""
    return min(timed(run)[0] for _ in range(repeats))


def median_times(runs, repeats):
    """The runs take turns, so that a slow spell of the machine falls on all of them."""
    rounds = [[timed(run)[0] for run in runs] for _ in range(repeats)]
    return [median(seconds) for seconds in zip(*rounds, strict=True)]


def in_new_process(module, *arguments, **environment):
    """The JSON on the last line that a benchmark prints."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def peak_megabytes(reset=False):
    """This process's, on Linux."""
    if reset:
        Path("/proc/self/clear_refs").write_text("5")
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "–" if value is None else str(value)


def table(header, rows):
    lines = [header, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def report(name, text):
    RESULTS.mkdir(exist_ok=True)
    text = f"{text}\nMeasured on: {processor()}.\n"
    (RESULTS / f"{name}.md").write_text(text, encoding="utf-8")
    print(text)
