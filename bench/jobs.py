"""Whole jobs on sparse models, beside the fastest peer on one core, with the first solve timed."""

from bench.timing import report, table, use_one_core

use_one_core()

import argparse
import math
from functools import partial

import lpx
from bench import job_workloads
from bench.contest import contest, in_one_call, mean_of, ratio, rivals
from bench.data import chosen
from bench.peers.forms import each_lp


def call_by_call(first, steps):
    solver = lpx.Solver(lpx.Problem(*first))
    solutions = (solver.solve(**step) for step in steps)
    return [own.objective if int(own.status) in (0, 2, 3) else math.nan for own in solutions]


def _row(name, fields, is_sequence):
    lps, call = each_lp(fields), partial(in_one_call, fields)
    if is_sequence:
        varied = [key for key, values in fields.items() if key != "A" and values.ndim > 1]
        steps = [{key: fields[key][k] for key in varied} for k in range(len(lps))]
        call = partial(call_by_call, lps[0], steps)
    (own,), peer = contest(lps, {"lpx": call}, rivals(is_sequence))
    size = f"{len(lps):,} of {' × '.join(map(str, fields['A'].shape))}"
    return [name, size, own.text(), peer.name, peer.text(), ratio(peer, own)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help="parts of the jobs' names; all by default")
    parser.add_argument("--other-sizes", action="store_true", help="other models, and other sizes")
    arguments, parts = parser.parse_args(), []
    prefix = "OTHER_" * arguments.other_sizes
    for kind in ("BATCHES", "SEQUENCES", "SINGLES"):
        jobs = chosen(getattr(job_workloads, prefix + kind, {}), arguments.jobs)
        if rows := [_row(name, fields, kind == "SEQUENCES") for name, fields in jobs]:
            header = [kind.capitalize(), "LPs", "lpx, s", "Fastest peer", "Peer, s", "Ratio"]
            parts.append(f"{table(header, rows)}\n{mean_of([row[-1] for row in rows])}\n")
    if not parts:
        parser.error("no job was run")
    report(f"{prefix.lower()}jobs", "\n".join(parts))


if __name__ == "__main__":
    main()
