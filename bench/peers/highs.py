"""HiGHS, through highspy and through SciPy."""

from functools import partial

import numpy as np
from highspy import HighsModelStatus
from scipy import optimize

from bench.peers.forms import INF, changes, one_sided, shares_matrix
from tests.support.reference import highs_arguments, quiet_highs

PRIMAL, DUAL = 4, 1
_NO_OPTIMUM = {HighsModelStatus.kInfeasible: INF, HighsModelStatus.kUnbounded: -INF}


def scipy_loop(lps):
    calls = [(one_sided(*lp), np.column_stack(lp[4:])) for lp in lps]

    def solve(arguments, bounds):
        result = optimize.linprog(*arguments, bounds=bounds)
        return {0: result.fun, 2: INF, 3: -INF}.get(result.status, np.nan)

    return lambda: [solve(*call) for call in calls]


def _highs(options):
    solver = quiet_highs()
    for option in options.items():
        solver.setOptionValue(*option)
    return solver


def _objective(solver):
    solver.run()
    if (status := solver.getModelStatus()) == HighsModelStatus.kOptimal:
        return solver.getObjectiveValue()
    return _NO_OPTIMUM.get(status, np.nan)


def cold(lps, **options):
    solver, models = _highs(options), [highs_arguments(*lp) for lp in lps]

    def solve(model):
        solver.passModel(*model)
        return _objective(solver)

    return lambda: list(map(solve, models))


def _calls(solver, lp, change):
    """What tells HiGHS of a change."""
    c, A, row_lower, row_upper, lower, upper = lp
    vectors = (
        (solver.changeColsCost, change.costs, [c]),
        (solver.changeRowsBounds, change.rows, [row_lower, row_upper]),
        (solver.changeColsBounds, change.bounds, [lower, upper]),
    )
    calls = [partial(f, len(at), at, *(v[at] for v in own)) for f, at, own in vectors if len(at)]
    return calls + [
        partial(solver.changeCoeff, i, j, A[i, j]) for i, j in zip(*change.entries, strict=True)
    ]


def kept(lps, one_basis=False, **options):
    """Keeps the model, and is told only what changes.

    Each LP starts from the basis of the one before, or else from that of the median LP.
    """
    first = lps[0]
    if one_basis:
        if not shares_matrix(lps):
            return None
        sample = lps[:: len(lps) // 64 + 1]
        first = [
            v if k == 1 else np.sort([lp[k] for lp in sample], 0)[len(sample) // 2]
            for k, v in enumerate(first)
        ]
    if len(lps) == 1 or (differences := changes([first, *lps])) is None:
        return None
    solver, model = _highs(options), highs_arguments(*first)
    updates = [_calls(solver, *pair) for pair in zip(lps, differences, strict=True)]

    def run():
        solver.passModel(*model)
        # Presolve pays for the first solve of a large model. It is skipped once there is a basis.
        solver.setOptionValue("presolve", "on")
        solver.run()
        solver.setOptionValue("presolve", "off")
        basis, objectives = solver.getBasis(), []
        for calls in updates:
            for call in calls:
                call()
            if one_basis:
                solver.setBasis(basis)
            objectives.append(_objective(solver))
        return objectives

    return run
