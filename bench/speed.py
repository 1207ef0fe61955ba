"""Time lpx beside its peers on one core, with every solver's answers checked against HiGHS."""

from bench.timing import RESULTS, best_time, report, table, use_one_core

use_one_core()

import argparse
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bench import workloads
from bench.contest import Timing, contest, in_one_call, mean_of, ratio, rivals, sample_of
from bench.data import chosen
from bench.peers.forms import each_lp
from bench.peers.highs import scipy_loop

_PAPERS = ("affine-scaling", "primal-affine", "entropic", "penalty", "active-set")


class Result(NamedTuple):
    count: int
    ours: list[Timing]
    peer: Timing
    scipy_seconds: float

    def row(self, title):
        own = self.ours[0]
        own_time, peer_time = (timing.text(1e6 / self.count) for timing in (own, self.peer))
        return [title, own_time, self.peer.name, peer_time, ratio(self.peer, own)]


def time_batch(fields, methods, quick):
    lps = each_lp(fields)
    calls = {method: partial(in_one_call, fields, method=method) for method in methods}
    sample = [lps[k] for k in sample_of(lps)[::4]]
    scipy = best_time(scipy_loop(sample)) * len(lps) / len(sample)
    return Result(len(lps), *contest(lps, calls, rivals(vectorised=not quick)), scipy)


def summary(results):
    batches = [result.row(name) for name, result in results.items()]
    header = ["Batch", "lpx, µs", "Fastest peer", "Peer, µs", "Ratio"]
    by_method = []
    for name, result in results.items():
        if ratios := [ratio(result.peer, own) for own in result.ours[1:]]:
            mean = geometric_mean(ratios) if all(isinstance(r, float) for r in ratios) else None
            given_up = sum(own.missing for own in result.ours[1:]) * result.count
            by_method.append([name, *ratios, mean, round(given_up)])
    methods = table(["Batch", *_PAPERS, "Geometric mean", "LPs given up"], by_method)
    return f"{table(header, batches)}\n{mean_of([row[-1] for row in batches])}\n\n{methods}\n"


def plot(results, path):
    figure = Figure(figsize=(7.5, 1.2 + 0.36 * len(results)), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(results))
    own, best, scipy = np.transpose(
        [
            np.array([r.ours[0].seconds, r.peer.seconds, r.scipy_seconds]) * 1e6 / r.count
            for r in results.values()
        ]
    )
    axes.hlines(places, own, scipy, color="0.85", zorder=0)
    for label, times in (("lpx", own), ("fastest peer", best), ("SciPy's linprog", scipy)):
        axes.plot(times, places, "o", label=label)
    for place, start, stop in zip(places, own, best, strict=True):
        axes.text(np.sqrt(start * stop), place - 0.2, f"{stop / start:.1f}×", ha="center", size=9)
    axes.set(xscale="log", xlabel="microseconds per LP, one core", ylim=(len(own) - 0.5, -0.8))
    axes.set_yticks(places, list(results))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("batches", nargs="*", help="parts of batch names; all by default")
    parser.add_argument(
        "--quick", action="store_true", help="skip the peers that need JAX or PyTorch"
    )
    parser.add_argument("--other-sizes", action="store_true", help="the same families, resized")
    arguments, results = parser.parse_args(), {}
    builders = workloads.OTHER_SIZES if arguments.other_sizes else workloads.MAIN
    for name, fields in chosen(builders, arguments.batches):
        methods = ["auto", *(_PAPERS if name.startswith("random") else ())]
        results[name] = time_batch(fields, methods, arguments.quick)
    if not results:
        parser.error("no batch was run")
    name = "other_sizes" if arguments.other_sizes else "speed"
    report(name, summary(results))
    plot(results, RESULTS / f"{name}.png")


if __name__ == "__main__":
    main()
