"""manylp, which tries a pool of bases on LPs that differ only in their bounds."""

import numpy as np
from manylp import BatchLPSolver, LexLP

from bench.peers.forms import INF, shares_matrix


def pooled(lps, one_at_a_time=False):
    """The pool starts empty in every run."""
    c, A, *first = lps[0]
    if len(lps) == 1 or not shares_matrix(lps) or any((lp[0] != c).any() for lp in lps):
        return None
    lower, upper = (np.array([np.r_[lp[k + 2], lp[k]] for lp in lps]) for k in (2, 3))
    varies = (lower != lower[0]).any(axis=0) | (upper != upper[0]).any(axis=0)
    places = np.flatnonzero(varies[: len(c)]), np.flatnonzero(varies[len(c) :])
    model, solver = LexLP(A, -c, *first[2:], *first[:2], *places), BatchLPSolver(n_workers=1)
    pieces = [
        np.split(side[:, varies].copy(), len(lps) if one_at_a_time else 1)
        for side in (lower, upper)
    ]

    def run():
        group, solutions = solver.register_group(model, out_z=[]), [None]
        for sides in zip(*pieces, strict=True):
            solutions.append(solver.solve_batch(group, *sides, solutions[-1], return_z=False))
        status = np.concatenate([solution.status for solution in solutions[1:]])
        best = np.concatenate([solution.objective[:, 0] for solution in solutions[1:]])
        return np.select([status == 1, status == 2, status == 3], [-best, INF, -INF], np.nan)

    return run
