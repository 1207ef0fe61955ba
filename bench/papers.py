"""Regenerate the papers' numerical tables, with the printed figures beside the measured ones."""

from bench.timing import report, table, timed, use_one_core

use_one_core()

import argparse
import sys
from collections import Counter
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

import lpx
from bench import paper_problems as problems
from lpx._backends.numpy.ops import NumpyOps
from lpx._methods.papers.active_set import Dax
from tests.support.reference import fields_of, highs_arguments, members, quiet_highs

COUNT = 10
# The papers stop near machine precision, with no finishing step.
UNFINISHED_TOL = 1e-11
# Printed steps: (m, n) -> (Dual, New), and for LPs (MINOS, IP, New).
EXP = {(5, 100): (18, 8), (5, 200): (19, 11), (5, 400): (21, 10), (5, 600): (21, 12)}
SIN = {(6, 100): (15, 9), (6, 200): (16, 8), (6, 400): (16, 9), (6, 600): (17, 9)}
L1 = {
    (10, 50): (25, 9), (20, 50): (25, 12), (30, 50): (25, 10), (40, 50): (23, 9),
    (10, 100): (25, 10), (20, 100): (26, 13), (40, 100): (26, 13), (50, 100): (26, 11),
    (70, 100): (25, 11), (90, 100): (23, 10),
}  # fmt: skip
LP = {
    (10, 50): (58, 32, 11), (20, 50): (85, 27, 11), (30, 50): (109, 29, 11), (40, 50): (99, 26, 9),
    (10, 100): (56, 38, 11), (30, 100): (168, 31, 18), (40, 100): (228, 30, 15),
    (60, 100): (272, 29, 12), (70, 100): (223, 29, 16), (90, 100): (194, 31, 13),
    (10, 200): (194, 63, 19), (20, 200): (249, 35, 17), (30, 200): (325, 32, 20),
    (50, 200): (490, 30, 15), (70, 200): (568, 31, 18), (100, 200): (651, 30, 15),
    (140, 200): (600, 30, 14), (160, 200): (714, 32, 14), (190, 200): (421, 27, 14),
}  # fmt: skip
# (m, n) -> the distance, and the errors after each step.
INDICATOR = {
    (5, 10): (0.06, 3.56e-1, 7.91e-3, 2.89e-9, 9.16e-16),
    (10, 20): (0.07, 5.48e-2, 7.20e-3, 6.34e-6, 9.93e-16),
    (20, 40): (0.06, 1.30e-2, 1.48e-4, 7.78e-12, 1.49e-15),
    (40, 80): (0.08, 2.63e-2, 1.45e-4, 1.80e-12, 3.08e-15),
}
# (m, n) -> iterations, and the shares of time in forming and in inverting the Hessian.
ENTROPIC = {
    (10, 30): (14.3, "18 / 11"), (25, 100): (35.5, "36 / 19"), (50, 150): (45.0, "43 / 32"),
    (100, 300): (57.0, "47 / 37"), (300, 1000): (64.3, "54 / 37"), (500, 1500): (80.3, "55 / 41"),
    (1000, 4000): (94.0, None),
}  # fmt: skip
# (m, degenerate) -> major iterations / solves of (2.4) / minor iterations, for A and for B.
DAX = {
    (5, False): ("15.9 / 0.6 / 1.3", "15.9 / 0 / 0"),
    (10, False): ("16.4 / 0.9 / 1.3", "16.5 / 0 / 0"),
    (20, False): ("18.2 / 1.6 / 3.8", "18.9 / 0 / 0"),
    (40, False): ("22.4 / 2.8 / 12.6", "26.4 / 0 / 0"),
    (5, True): ("16.0 / 1.4 / 3.8",) * 2,
    (6, True): ("16.3 / 1.7 / 4.5",) * 2,
    (7, True): ("15.9 / 1.7 / 5.1",) * 2,
    (8, True): ("16.1 / 1.7 / 8.7",) * 2,
}


def mean_steps(solution):
    """Over the members that were certified, with a count of the others."""
    failed = np.sum(~solution.success)
    mean = f"{solution.iterations[solution.success].mean():.1f}" if solution.success.any() else "–"
    return mean + (f" ({failed} failed)" if failed else "")


def steps(problem, method, **options):
    return mean_steps(lpx.solve(problem, method=method, engine="array", **options))


def simplex_steps(problem):
    solver, counts = quiet_highs(), []
    for member in members(fields_of(problem)):
        solver.passModel(*highs_arguments(*member))
        solver.run()
        counts.append(solver.getInfo().simplex_iteration_count)
    return float(np.mean(counts))


def coleman_li(printed, build, with_simplex=False):
    header = ["m × n", "Primal affine, printed", "unfinished", "default"]
    header += ["Coleman-Li, printed", "unfinished, printed θ", "unfinished", "default"]
    rows = []
    for (m, n), (*minos, primal, new) in printed.items():
        problem, to_the_end = build(m, n), {"tol": UNFINISHED_TOL}
        row = [f"{m} × {n}", primal, steps(problem, lpx.PrimalAffine(finish=False), **to_the_end)]
        row += [steps(problem, "primal-affine"), new]
        for theta in ("printed", "max"):
            row.append(steps(problem, lpx.AffineScaling(theta=theta, finish=False), **to_the_end))
        row.append(steps(problem, "affine-scaling"))
        rows.append(row + ([*minos, simplex_steps(problem)] if with_simplex else []))
    return table(header + (["MINOS, printed", "HiGHS"] if with_simplex else []), rows)


def tapia_zhang():
    rows = []
    for (m, n), (distance, *printed) in INDICATOR.items():
        A, x, vertex = problems.near_vertices(m, n, distance, 101)
        errors = [
            np.linalg.norm(lpx.indicator(A, x, k, engine="array") - (vertex != 0), axis=1)
            for k in (1, 2, 3, 4)
        ]
        cells = [
            f"{old:.0e} / {np.median(new):.0e}" for old, new in zip(printed, errors, strict=True)
        ]
        rows.append([f"{m} × {n}", distance, *cells, f"{np.mean(errors[-1] > 0.5):.0%}"])
    return table(
        ["m × n", "Distance", "Step 1", "Step 2", "Step 3", "Step 4", "Went elsewhere"], rows
    )


def _clocked(name, seconds):
    original = getattr(NumpyOps, name)

    def method(*arguments):
        elapsed, result = timed(lambda: original(*arguments))
        seconds[name] += elapsed
        return result

    return patch.object(NumpyOps, name, method)


def fang_tsao(large):
    rows = []
    for (m, n), (printed, shares) in ENTROPIC.items():
        if m > 100 and not large:
            continue
        problem, seconds = problems.fang_tsao(m, n, 4 if m < 500 else 1), Counter()

        def run(problem=problem, **options):
            method = lpx.Entropic(**options)
            return mean_steps(
                lpx.solve_smoothed(problem, 1e-3, method=method, tol=1e-5, engine="array")
            )

        with _clocked("gram", seconds), _clocked("factor", seconds):
            total, curved = timed(lambda: run(first_mu=0))
        measured = " / ".join(f"{100 * seconds[part] / total:.0f}" for part in ("gram", "factor"))
        rows.append(
            [
                f"{m} × {n}",
                printed,
                curved,
                run(first_mu=0, search="newton") if m <= 100 else None,
                run(),
                shares,
                measured,
            ]
        )
        print(*rows[-1], file=sys.stderr)
    header = [
        "m × n",
        "Printed",
        "Curved",
        "Newton",
        "Default",
        "Hessian / inversion %, printed",
        "measured",
    ]
    return table(header, rows)


class _DaxWithCounts(Dax):
    def snapshot(self, xp, data, state):
        return super().snapshot(xp, data, state)._replace(measure=state.minor_iterations)


@dataclass(frozen=True)
class _Counting(lpx.ActiveSet):
    def _algorithms(self):
        return (_DaxWithCounts(self.strategy),)


def dax():
    rows = []
    for (m, degenerate), printed in DAX.items():
        problem, row = (
            problems.dax(m, COUNT, degenerate),
            ["degenerate" if degenerate else "random", m],
        )
        for strategy, figures in zip("AB", printed, strict=True):
            solution = lpx.solve(
                problem, method=_Counting(strategy, np.ones(20)), history=True, engine="array"
            )
            minor = np.nan_to_num(solution.history.measure)
            counts = (minor > 0).sum() / COUNT, minor.sum() / COUNT
            row += [
                figures,
                " / ".join([mean_steps(solution), *(f"{count:.1f}" for count in counts)]),
            ]
        rows.append(row)
    return table(["Family", "m", "A, printed", "A, measured", "B, printed", "B, measured"], rows)


def conn():
    rows = []
    for m, n in ((16, 8), (60, 20)):
        problem = lpx.random_problem(m, n, 100, family="inequality")
        methods = lpx.Penalty(1, mu=0), lpx.Penalty(1), lpx.Penalty(2)
        rows.append([f"{m} × {n}", *(steps(problem, method) for method in methods)])
    return table(
        ["Constraints × variables", "Two-phase simplex (μ = 0)", "Algorithm 1", "Algorithm 2"], rows
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="Fang and Tsao up to 1000 × 4000")
    large = parser.parse_args().large
    sections = {
        "Coleman and Li: fits to exp": lambda: coleman_li(
            EXP, lambda m, n: problems.polynomial_fit(np.exp, m, n)
        ),
        "Coleman and Li: fits to sin": lambda: coleman_li(
            SIN, lambda m, n: problems.polynomial_fit(np.sin, m, n)
        ),
        "Coleman and Li: random L1 problems": lambda: coleman_li(
            L1, lambda m, n: problems.random_l1(m, n, COUNT)
        ),
        "Coleman and Li: random LPs": lambda: coleman_li(
            LP, lambda m, n: problems.coleman_li_lp(m, n, COUNT), True
        ),
        "Coleman and Li: centred boxed LPs": lambda: coleman_li(
            LP, lambda m, n: problems.centred_boxed(m, n, COUNT), True
        ),
        "Tapia and Zhang: errors, printed / median of 101": tapia_zhang,
        "Fang and Tsao: iterations at μ = 0.001": lambda: fang_tsao(large),
        "Dax: major iterations / solves of (2.4) / minor iterations": dax,
        "Conn: steps": conn,
    }
    report("papers", "\n".join(f"### {title}\n\n{build()}" for title, build in sections.items()))


if __name__ == "__main__":
    main()
