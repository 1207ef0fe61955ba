"""Solve every Netlib file, and time it beside HiGHS and the fastest peer."""

from bench.timing import best_time, cell, report, table, use_one_core

use_one_core()

import argparse
import csv
import sys
from functools import partial

import numpy as np
from scipy import sparse

import lpx
from bench import peers
from bench.contest import contest, in_one_call, ratio
from bench.data import folder
from bench.peers.forms import each_lp
from tests.support.reference import fields_of

# The dense solvers are no rivals here.
_PEERS = {
    name: peer
    for name, peer in peers.COLD.items()
    if name.startswith(("GLPK", "HiGHS")) or name in ("PIQP sparse", "Clarabel")
}


def row_for(name, problem):
    fields = fields_of(problem)
    (m, n), fields["A"] = fields["A"].shape, sparse.csr_array(fields["A"])
    lps = each_lp(fields)
    (own,), peer = contest(lps, {"lpx": partial(in_one_call, fields)}, ({}, _PEERS))
    # Presolve is HiGHS's default.
    highs = best_time(peers.COLD["HiGHS, presolved"](lps))
    times = own.text(1e3), peer.name, peer.text(1e3)
    return [name, f"{m} × {n}", *times, ratio(peer, own), highs / own.seconds]


def summary(title, rows):
    """Files that lpx got wrong have no ratio."""
    right = [row for row in rows if isinstance(row[-2], float)]
    cells = [title, f"{len(right)} of {len(rows)}"]
    for ratios in np.transpose([row[-2:] for row in right]):
        cells += [f"{cell(np.median(ratios))} ({cell(min(ratios))} to {cell(max(ratios))})"]
    return cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="files to solve; all by default")
    wanted, everything, summaries = parser.parse_args().names, [], []
    for collection in map(folder, ("netlib", "netlib_infeasible")):
        with (collection / "reference.csv").open() as file:
            names = [row["name"] for row in csv.DictReader(file)]
        rows = []
        for name in filter(wanted.__contains__, names) if wanted else names:
            print(name, file=sys.stderr)
            rows.append(row_for(name, lpx.read_mps(collection / f"{name}.mps.gz")))
        everything += rows
        summaries += [summary(collection.name, rows)] if rows else []
    ratios = ["Fastest peer ÷ lpx", "HiGHS ÷ lpx"]
    each = table(["File", "Size", "lpx, ms", "Fastest peer", "Peer, ms", *ratios], everything)
    report("netlib", f"{each}\n{table(['Files', 'Right', *ratios], summaries)}")


if __name__ == "__main__":
    main()
