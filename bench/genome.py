"""Genome-scale models beside HiGHS and COBRApy, and efficiency scores for 10,000 units."""

from bench.timing import in_new_process, peak_megabytes, report, table, timed, use_one_core

use_one_core()

import argparse
import json

import numpy as np

import lpx
from bench import peers, workloads
from tests.support.reference import members

# The loops are timed on every so many members.
_STEP = 16
_MODELS = {"iJO1366": "iJO1366", "iYS1720": "salmonella"}
_TASKS = ("deletions", "variability")
_SHARE_OF_GROWTH = 0.9


def _cobra_model(name):
    from cobra.io import load_model

    return load_model(_MODELS[name])


def _fields(name, task):
    from cobra.util import create_stoichiometric_matrix

    model = _cobra_model(name)
    lower, upper = np.array([reaction.bounds for reaction in model.reactions], float).T
    growth = np.array([reaction.objective_coefficient for reaction in model.reactions], float)
    parts = create_stoichiometric_matrix(model, "lil").tocsr(), lower, upper, growth
    if task == "deletions":
        return workloads.single_deletions(*parts)
    return workloads.flux_variability(*parts, _SHARE_OF_GROWTH * model.slim_optimize())


def _time_lpx(name, task):
    problem = lpx.Problem(**_fields(name, task))
    # Kernels are loaded off the clock. The reference member is solved on it.
    lpx.solve(problem[:4], engine="fused", threads=1)
    before = peak_megabytes(reset=True)
    seconds, solution = timed(lambda: lpx.solve(problem, threads=1))
    outputs = sum(getattr(values, "nbytes", 0) for values in vars(solution).values()) / 1e6
    assert np.isin(solution.status, (0, 2)).all(), solution
    return seconds, peak_megabytes() - before - outputs, solution.objective.tolist()


def _time_cobra(name, task):
    from cobra.flux_analysis import flux_variability_analysis, single_reaction_deletion

    model = _cobra_model(name)
    some = model.reactions[::_STEP]
    if task == "deletions":
        return _STEP * timed(lambda: single_reaction_deletion(model, some, processes=1))[0]
    options = {"fraction_of_optimum": _SHARE_OF_GROWTH, "processes": 1}
    return _STEP * timed(lambda: flux_variability_analysis(model, some, **options))[0]


def _row(name, task):
    seconds, megabytes, objectives = in_new_process("bench.genome", "--lpx", name, task)
    fields = _fields(name, task)
    sample, loops = members(fields | {"A": fields["A"].toarray()})[::_STEP], []
    for one_basis in (False, True):
        taken, truth = timed(peers.highs_warm(sample, one_basis))
        known = ~np.isnan(truth)
        # HiGHS forgives violations of 1e-7, which a growth of 1e-5 can be made from.
        np.testing.assert_allclose(
            np.array(objectives)[::_STEP][known], np.array(truth)[known], 1e-6, 1e-4
        )
        loops.append(taken * len(objectives) / len(sample))
    label = f"{name} {task}, {len(objectives):,} LPs"
    return [label, seconds, megabytes, *loops, min(loops) / seconds, _time_cobra(name, task)]


def _efficiency(units=10_000):
    patch, rest = workloads.generated_efficiency(units)
    problem = lpx.Problem(A=lpx.Patched(*patch), **rest)
    seconds, solution = timed(lambda: lpx.solve(problem, keep=(), threads=1))
    assert solution.success.all() and abs(solution.objective.max() - 1) < 1e-8
    return seconds, peak_megabytes()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lpx", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--efficiency", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.lpx or arguments.efficiency:
        print(json.dumps(_time_lpx(*arguments.lpx) if arguments.lpx else _efficiency()))
        return
    header = ["Batch", "lpx, s", "Further MB", "HiGHS warm, s", "HiGHS one basis, s", "Ratio"]
    rows = [_row(name, task) for name in _MODELS for task in _TASKS]
    seconds, megabytes = in_new_process("bench.genome", "--efficiency")
    scores = f"10,000 efficiency scores: {seconds:.1f} s, and {megabytes:.0f} MB for the process."
    report("genome", f"{table([*header, 'COBRApy, s'], rows)}\n{scores}\n")


if __name__ == "__main__":
    main()
