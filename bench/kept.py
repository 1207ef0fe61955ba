"""What keeping a model gives: cuts in a loop, warm starts, threads, and all pairs of deletions."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
from functools import partial

import numpy as np
from scipy import sparse

import lpx
from bench import job_workloads
from bench.job_workloads import BATCHES, E_COLI, Metabolism
from bench.peers.forms import each_lp
from bench.timing import median_times, peak_megabytes, report, table, timed
from tests.support.reference import highs_arguments, quiet_highs


def _kelley(size, cuts):
    """Tangents to a convex quadratic. The variables are x, and the model's value."""
    rng = np.random.default_rng(0)
    centre, c = rng.uniform(-1, 1, size), np.r_[np.zeros(size), 1]
    sides = np.r_[np.full(size, -2.0), 0], np.r_[np.full(size, 2.0), np.inf]

    def cut(x):
        slope = 2 * (x[:-1] - centre)
        return np.r_[slope, -1], slope @ x[:-1] - slope @ slope / 4

    fields = job_workloads.problem_fields(c, np.zeros((1, size + 1)), (-np.inf, 0), sides)
    return fields, cut, cuts


def _capped_outputs(name, cuts):
    """Each cut lowers the five largest outputs or fluxes by a fiftieth."""
    if name == E_COLI:
        S, lower, upper, growth = Metabolism.named(name)
        fields = job_workloads.problem_fields(-growth, S, (0, 0), (lower, upper))
    else:
        fields = job_workloads.rolling_dispatch(name, 6, 1)
        fields = {k: v[0] if k != "A" and v.ndim > 1 else v for k, v in fields.items()}
    counted = fields["c"] > 0 if name != E_COLI else fields["lower"] == 0

    def cut(x):
        row = np.zeros(len(x))
        row[np.argsort(-x * counted)[:5]] = 1
        return row, 0.98 * row @ x

    return fields, cut, cuts


def _cuts_by_lpx(fields, cuts):
    solver = lpx.Solver(lpx.Problem(**fields))
    objectives = [solver.solve().objective]
    for row, limit in cuts:
        solver.add_rows(row, row_upper=limit)
        objectives.append(solver.solve().objective)
    return objectives


def _cuts_by_highs(model, cuts, weights):
    solver, objectives = quiet_highs(), []
    solver.setOptionValue("simplex_dual_edge_weight_strategy", weights)
    solver.passModel(*model)
    for limit, places, values in [(None, None, None), *cuts]:
        if places is not None:
            solver.addRow(-np.inf, limit, len(places), places, values)
        solver.run()
        objectives.append(solver.getObjectiveValue())
        # A real loop reads x, to find its next cut.
        np.asarray(solver.getSolution().col_value)
    return objectives


def cuts_in_a_loop():
    """The cuts are found once, so that both solvers get the same."""
    loops = {
        "Kelley's method in 10 variables": _kelley(10, 200),
        "Kelley's method in 50 variables": _kelley(50, 300),
        "Dispatch over six hours": _capped_outputs("grid_118", 100),
        "E. coli": _capped_outputs(E_COLI, 100),
    }
    rows = []
    for title, (fields, cut, count) in loops.items():
        solver, cuts = lpx.Solver(lpx.Problem(**fields)), []
        for _ in range(count):
            cuts.append(cut(solver.solve().x))
            solver.add_rows(cuts[-1][0], row_upper=cuts[-1][1])
        listed = [(limit, at := np.flatnonzero(row).astype("i"), row[at]) for row, limit in cuts]
        model = highs_arguments(*each_lp(fields)[0])
        # Dantzig's rule and Devex. Steepest edge would work its weights out anew for every cut.
        runs = [partial(_cuts_by_highs, model, listed, weights) for weights in (0, 1)]
        runs.append(partial(_cuts_by_lpx, fields, cuts))
        np.testing.assert_allclose(runs[0](), runs[-1](), rtol=1e-5, atol=1e-6)
        *peers, own = median_times(runs, 3)
        rows.append([title, count, own, min(peers), min(peers) / own])
    return table(["A cut at each step", "Cuts", "lpx, s", "HiGHS kept, s", "Ratio"], rows)


def threads_and_warm_starts():
    rows = []
    for name in [name for name in BATCHES if name.startswith(("ecoli", "yeast", "human", "grid"))]:
        problem = lpx.Problem(**BATCHES[name]())
        solve = partial(lpx.solve, problem, threads=1, keep=())
        start = lpx.solve(problem, vertex=True)
        calls = [solve, partial(solve, threads=2), partial(solve, vertex=True)]
        calls += [partial(solve, vertex=True, warm_start=own) for own in (start, start[0])]
        objectives = [call().objective for call in calls]
        np.testing.assert_allclose(objectives[1:], objectives[:-1], rtol=1e-6, atol=1e-6)
        one, two, cold, *warm = median_times(calls, 3)
        rows.append([name, one / two, *(cold / seconds for seconds in warm)])
    header = ["Job", "One thread ÷ two", "Cold vertex ÷ own bases", "Cold vertex ÷ one basis"]
    return table(header, rows)


def all_pairs(reactions=1000):
    S, lower, upper, growth = Metabolism.named(E_COLI)
    chosen = np.sort(np.random.default_rng(0).choice(len(growth), reactions, replace=False))
    pairs = chosen[np.transpose(np.triu_indices(reactions, 1))]
    problem = lpx.Problem(
        -growth, S, 0, 0, *(lpx.PatchedVector(v, pairs, 0) for v in (lower, upper))
    )
    peak_megabytes(reset=True)
    seconds, solution = timed(lambda: lpx.solve(problem, keep=()))
    assert np.isin(solution.status, (0, 2)).all()
    return f"{len(pairs):,} pairs: {seconds:.0f} s, and {peak_megabytes():.0f} MB in all.\n"


def memory_by_size():
    rows = []
    for hours in (8, 80):
        problem = lpx.Problem(**job_workloads.rolling_dispatch("grid_118", hours, 1))[0]
        before = peak_megabytes(reset=True)
        seconds, solution = timed(lambda problem=problem: lpx.solve(problem, vertex=True))
        assert solution.success
        size = " × ".join(map(str, problem.A.shape))
        rows.append([size, problem.A.nnz, peak_megabytes() - before, seconds])
    return table(["Dispatch", "Non-zeros", "MB", "Seconds"], rows)


def main():
    parts = memory_by_size, cuts_in_a_loop, threads_and_warm_starts, all_pairs
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {[part.__name__ for part in parts]}")
    wanted = parser.parse_args().parts
    lpx.solve(lpx.Problem(np.ones(400), sparse.eye_array(400)), vertex=True)
    report("kept", "\n".join(part() for part in parts if not wanted or part.__name__ in wanted))


if __name__ == "__main__":
    main()
