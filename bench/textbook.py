"""Textbook models over a sweep of sizes, with an optimum and without, beside HiGHS."""

from bench.timing import (
    best_time,
    cell,
    in_new_process,
    peak_megabytes,
    report,
    table,
    timed,
    use_one_core,
)

use_one_core()

import argparse
import json
import sys
from functools import partial

import numpy as np

from bench import textbook_models
from bench.contest import in_one_call
from bench.peers import highs
from bench.peers.forms import each_lp
from bench.textbook_models import MODELS, out_of_reach

_LIMIT_SECONDS, _NEGLIGIBLE_SECONDS, _SECONDS_FOR_REPEATS = 10.0, 0.01, 0.5


def _best(run):
    """Of a few runs, or of one that is long."""
    seconds, result = timed(run)
    repeats = min(4, int(_SECONDS_FOR_REPEATS / seconds))
    return min(seconds, best_time(run, repeats)) if repeats else seconds, np.atleast_1d(result)


def _beside_highs(fields):
    """Both times, and the objectives. HiGHS has its defaults, or for a batch keeps its model."""
    lps = each_lp(fields)
    alone = partial(highs.cold, presolve="on", time_limit=_LIMIT_SECONDS)
    kept = partial(highs.kept, simplex_strategy=highs.PRIMAL)
    theirs, expected = _best(lambda: (alone if len(lps) == 1 else kept)(lps)())
    first, _ = timed(call := partial(in_one_call, fields))
    ours, found = _best(call)
    assert not np.isnan(found).any()
    np.testing.assert_allclose(found, np.where(np.isnan(expected), found, expected), 1e-6, 1e-6)
    return min(first, ours), theirs, found


def _megabytes(name, size):
    """In a process of its own, after a solve has loaded the kernels."""
    build, sizes = MODELS[name]
    in_one_call(build(sizes[2]))
    fields = build(size)
    before = peak_megabytes(reset=True)
    in_one_call(fields)
    return peak_megabytes() - before


def _sweep(name):
    (build, sizes), feasible, infeasible = MODELS[name], [], []
    for size in sizes:
        *times, optimum = _beside_highs(fields := build(size))
        feasible.append(times)
        infeasible.append(_beside_highs(out_of_reach(fields, optimum[0]))[:2])
        print(name, size, *map(cell, (*times, *infeasible[-1])), file=sys.stderr)

    def least_ratio(pairs):
        return min(
            (theirs / ours for ours, theirs in pairs if ours > _NEGLIGIBLE_SECONDS), default=None
        )

    (ours, theirs), shape = feasible[-1], " × ".join(f"{k:,}" for k in fields["A"].shape)
    theirs = theirs if theirs < _LIMIT_SECONDS else f"over {_LIMIT_SECONDS:g}"
    ratios = least_ratio(feasible), least_ratio(infeasible)
    growth = fields["A"].nnz / build(sizes[2])["A"].nnz, ours / feasible[2][0]
    return [
        name,
        shape,
        ours,
        theirs,
        *ratios,
        *growth,
        in_new_process(__spec__.name, "--memory", name),
    ]


def _transport(points):
    """POT's network simplex method solves this one kind of LP."""
    import ot

    fields = textbook_models.transport(points)
    masses, costs = fields["row_lower"].reshape(2, points), fields["c"].reshape(points, points)
    in_one_call(fields)
    ours, found = _best(partial(in_one_call, fields))
    theirs, expected = _best(partial(ot.emd2, *masses, costs))
    np.testing.assert_allclose(found, expected, 1e-6)
    return [f"{points} × {points}", ours, theirs, theirs / ours]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="parts of the models' names; all by default")
    parser.add_argument("--memory", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if name := arguments.memory:
        print(json.dumps(_megabytes(name, MODELS[name][1][-1])))
        return
    names = [k for k in MODELS if any(part in k for part in arguments.models or [""])]
    header = ["Model", "Largest", "lpx, s", "HiGHS, s", "Least ratio", "If infeasible"]
    header += ["Growth in entries", "In time", "MB"]
    text = table(header, map(_sweep, names))
    if "transport" in names:
        text += "\n" + table(
            ["Transport", "lpx, s", "POT, s", "Ratio"], map(_transport, (30, 100, 300))
        )
    report("textbook", text)


if __name__ == "__main__":
    main()
