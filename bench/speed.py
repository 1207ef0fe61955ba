"""Time lpx beside its peers on one core, with every solver's answers checked against HiGHS."""

from bench.timing import RESULTS, best_time, report, table, timed, use_one_core

use_one_core()

import argparse
import sys
from collections.abc import Callable
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import lpx
from bench import peers, workloads
from bench.data import MissingDataError
from tests.support.reference import highs, members

_SAMPLE = 256
_SECONDS_PER_PEER = 0.5
_TURNS = 10
# A peer counts as correct at this share of right objectives. lpx is held to all of them.
_CORRECT = 0.95
_ENGINES = {"lpx NumPy": "numpy", "lpx JAX": "jax"}


class Timing(NamedTuple):
    microseconds: float
    right: float
    first_call_extra: float
    run: Callable

    def __str__(self):
        note = f" ({self.right:.0%} right)" if self.right < 1 else ""
        return f"{self.microseconds:,.{int(self.microseconds < 100)}f}{note}"


def measure(run, truth):
    first, objectives = timed(run)
    objectives = np.asarray(objectives)
    seconds, shared = timed(run)[0], min(len(truth), len(objectives))
    seconds = min(seconds, best_time(run, 4)) if seconds < 1 else seconds
    right = np.isclose(objectives[:shared], truth[:shared], rtol=1e-6, atol=1e-6).mean()
    return Timing(1e6 * seconds / len(objectives), right, max(0.0, first - seconds), run)


def time_lpx(fields, truth, **options):
    def run():
        return np.asarray(lpx.solve(lpx.Problem(**fields), threads=1, **options).objective)

    return measure(run, truth)


def time_peer(peer, problems, truth, compiles):
    """Slow peers get fewer members."""
    if not (run := peer(problems if compiles else problems[:4])):
        return None
    if not compiles:
        run()
        run = peer(problems[: max(4, int(4 * _SECONDS_PER_PEER / timed(run)[0]))])
    return measure(run, truth)


def time_batch(fields, quick):
    problems, truth = members(fields, _SAMPLE), highs(fields, _SAMPLE)[1]
    timings = {"lpx": time_lpx(fields, truth, engine="fused")}
    entrants = [(name, peer, False) for name, peer in peers.COMPILED.items()]
    if not quick:
        from bench.jax_peers import VMAPPED

        entrants += [(name, peer, True) for name, peer in VMAPPED.items()]
        count = _SAMPLE * (1 if problems[0][1].size > 1000 else 32)
        part = vars(lpx.Problem(**fields)[:count])
        for name, backend in _ENGINES.items():
            timings[name] = time_lpx(part, truth, engine="array", backend=backend)
    for name, peer, compiles in entrants:
        large = compiles and problems[0][1].size > 1000
        try:
            timings[name] = time_peer(peer, problems[: 32 if large else None], truth, compiles)
        except Exception as error:
            print(f"{name} failed: {error!r:.200}", file=sys.stderr)
            timings[name] = None
    return taking_turns(timings)


def taking_turns(timings):
    """Time lpx and its nearest peers again, so that a slow spell of the machine falls on all."""
    limit = 2 * fastest_peer(timings)[1].microseconds
    near = {k: t for k, t in timings.items() if t and "lpx" not in k and t.microseconds <= limit}
    for name, timing in [("lpx", timings["lpx"]), *near.items()] * _TURNS:
        seconds, objectives = timed(timing.run)
        best = min(timings[name].microseconds, 1e6 * seconds / len(objectives))
        timings[name] = timing._replace(microseconds=best)
    return {name: timing and timing._replace(run=None) for name, timing in timings.items()}


def fastest_peer(timings):
    correct = {k: t for k, t in timings.items() if t and t.right >= _CORRECT and "lpx" not in k}
    return min(correct.items(), key=lambda item: item[1].microseconds)


def summary(results):
    rows = []
    for batch, timings in results.items():
        (name, peer), own = fastest_peer(timings), timings["lpx"]
        ratio = peer.microseconds / own.microseconds
        rows.append([batch, own, name, peer, ratio, own.first_call_extra])
    mean = geometric_mean(row[4] for row in rows)
    header = ["Batch", "lpx, µs", "Fastest correct peer", "Peer, µs", "Ratio", "Compile, s"]
    names = list(next(iter(results.values())))
    everyone = [[batch, *timings.values()] for batch, timings in results.items()]
    compiling = [k for k in names if k in ("lpx JAX", "qpax", "linrax", "MPAX")]
    first_calls = [
        [b, *(t[k] and t[k].first_call_extra for k in compiling)] for b, t in results.items()
    ]
    return (
        f"{table(header, rows)}\nGeometric mean of the ratios: {mean:.1f}.\n\n"
        f"Microseconds per LP:\n\n{table(['Batch', *names], everyone)}\n"
        + (
            f"Seconds to compile:\n\n{table(['Batch', *compiling], first_calls)}"
            if compiling
            else ""
        )
    )


def plot(results, path):
    figure = Figure(figsize=(7.5, 1.2 + 0.36 * len(results)), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(results))
    own = np.array([timings["lpx"].microseconds for timings in results.values()])
    best = np.array([fastest_peer(timings)[1].microseconds for timings in results.values()])
    scipy = [timings["scipy"].microseconds for timings in results.values()]
    axes.hlines(places, own, scipy, color="0.85", zorder=0)
    for label, times in (("lpx", own), ("fastest peer", best), ("SciPy's linprog", scipy)):
        axes.plot(times, places, "o", label=label)
    for place, start, stop in zip(places, own, best, strict=True):
        axes.text(np.sqrt(start * stop), place - 0.1, f"{stop / start:.1f}×", ha="center", size=9)
    axes.set(xscale="log", xlabel="microseconds per LP, one core", ylim=(len(own) - 0.5, -0.8))
    axes.set_yticks(places, list(results))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("batches", nargs="*", help="parts of batch names; all by default")
    parser.add_argument("--quick", action="store_true", help="skip JAX and the array engines")
    parser.add_argument("--other-sizes", action="store_true", help="the same families, resized")
    arguments = parser.parse_args()
    results = {}
    for name, build in (workloads.OTHER_SIZES if arguments.other_sizes else workloads.MAIN).items():
        if not arguments.batches or any(part in name for part in arguments.batches):
            try:
                results[name] = time_batch(build(), arguments.quick)
            except MissingDataError as reason:
                print(f"{name} skipped: {reason}", file=sys.stderr)
    if not results:
        parser.error("no batch was run")
    name = "other_sizes" if arguments.other_sizes else "speed"
    report(name, summary(results))
    plot(results, RESULTS / f"{name}.png")


if __name__ == "__main__":
    main()
