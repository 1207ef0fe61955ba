"""Solve every Netlib file, and time it beside HiGHS."""

from bench.timing import report, table, timed, use_one_core

use_one_core()

import argparse
import csv
import sys

import highspy
import numpy as np

import lpx
from bench.data import folder
from tests.support.reference import fields_of, highs_arguments, members

_MOST_ROWS_FOR_A_BASIS = 500


def highs_seconds(problem):
    solver = highspy.Highs()
    solver.silent()
    solver.passModel(*highs_arguments(*members(fields_of(problem))[0]))
    return timed(solver.run)[0]


def row_for(problem, name, objective):
    """A line of the table, and whether lpx got the problem right."""

    def attempt(**options):
        # Kernels serve every file, so they are compiled off the clock.
        lpx.solve(problem, **options)
        seconds, solution = timed(lambda: lpx.solve(problem, **options))
        status = lpx.Status(int(solution.status))
        if objective is None:
            # This one is infeasible by less than the tolerance.
            right = status == lpx.Status.INFEASIBLE or (name == "cplex2" and solution.success)
            return seconds, solution, status, None, right
        error = float(abs(solution.objective - objective) / max(1, abs(objective)))
        return seconds, solution, status, error, solution.success and error <= 1e-7

    seconds, solution, status, error, right = attempt()
    vertex_seconds = None
    if objective is not None and len(problem.A) <= _MOST_ROWS_FOR_A_BASIS:
        vertex_seconds, vertex, _, _, vertex_right = attempt(vertex=True)
        right = right and vertex_right and np.sum(vertex.basis == 0) == len(problem.A)
    size = "×".join(map(str, problem.A.shape))
    outcome = status.name + ("" if right else " (FAILED)")
    times = seconds, vertex_seconds, highs_seconds(problem)
    return [name, size, outcome, error, int(solution.iterations), *times], right


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="files to solve; all by default")
    names, rows, failures = parser.parse_args().names, [], 0
    for collection in map(folder, ("netlib", "netlib_infeasible")):
        with (collection / "reference.csv").open() as file:
            references = [r for r in csv.DictReader(file) if not names or r["name"] in names]
        for reference in references:
            problem = lpx.read_mps(collection / f"{reference['name']}.mps.gz")
            objective = float(reference["objective"]) if "objective" in reference else None
            row, right = row_for(problem, reference["name"], objective)
            print(*row, file=sys.stderr)
            rows.append(row)
            failures += not right
    header = [
        "File",
        "Size",
        "Status",
        "Error",
        "Iterations",
        "lpx, s",
        "With basis, s",
        "HiGHS, s",
    ]
    report("netlib", f"{table(header, rows)}\n{len(rows) - failures} of {len(rows)} are right.\n")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
