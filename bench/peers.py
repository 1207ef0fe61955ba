"""The solvers that lpx is timed against.

A peer takes a batch and converts it, off the clock. It returns a function that solves the batch
and gives the objectives (infinite if infeasible), or None if the batch is not of its form.
"""

from functools import partial

import daqp
import highspy
import numpy as np
import piqp
from scipy import optimize, sparse

from tests.support.reference import highs_arguments, quiet_highs

INF = np.inf


def one_sided(c, A, row_lower, row_upper, lower, upper, bounds_as_rows=False):
    """The same problem as (c, G, h, E, b), with Gx <= h and Ex = b."""
    equal = row_lower == row_upper
    E, b = A[equal], row_upper[equal]
    A, row_lower, row_upper = A[~equal], row_lower[~equal], row_upper[~equal]
    if bounds_as_rows:
        A = np.vstack([A, np.identity(len(c))])
        row_lower, row_upper = np.r_[row_lower, lower], np.r_[row_upper, upper]
    G, h = np.vstack([A, -A]), np.r_[row_upper, -row_lower]
    return c, G[h < INF], h[h < INF], E, b


def _duals(problems):
    """Only problems over x >= 0 with no ranged row have a dual with fewer variables."""
    duals = []
    for c, A, row_lower, row_upper, lower, upper in problems:
        ranged = np.isfinite(row_upper - row_lower) & (row_lower != row_upper)
        if lower.any() or np.isfinite(upper).any() or ranged.any():
            return None
        b = np.where(row_upper < INF, row_upper, row_lower)
        signs = np.where(row_upper < INF, -INF, 0.0), np.where(row_lower > -INF, INF, 0.0)
        duals.append((-b, A.T, np.full(len(c), -INF), c, *signs))
    return duals


def on_the_dual(peer, problems):
    duals = _duals(problems)
    run = duals and peer(duals)
    return run and (lambda: -np.array(run()))


def scipy_linprog(problems):
    calls = [(one_sided(*problem), np.column_stack(problem[4:])) for problem in problems]

    def solve(arguments, bounds):
        result = optimize.linprog(*arguments, bounds=bounds)
        return {0: result.fun, 2: INF}.get(result.status, np.nan)

    return lambda: [solve(*call) for call in calls]


def _highs_objective(solver):
    solver.run()
    status = solver.getModelStatus()
    if status == highspy.HighsModelStatus.kOptimal:
        return solver.getObjectiveValue()
    return INF if status == highspy.HighsModelStatus.kInfeasible else np.nan


def highs_cold(problems):
    solver, models = quiet_highs(), [highs_arguments(*problem) for problem in problems]

    def solve(model):
        solver.passModel(*model)
        return _highs_objective(solver)

    return lambda: list(map(solve, models))


def _are_equal(first, second):
    return first.ctypes.data == second.ctypes.data or np.array_equal(first, second)


def highs_warm(problems, one_basis=False):
    """Keeps the model, and changes only what differs between members.

    Each starts from the basis of the one before, or else from that of the median member.
    """
    differs = [not all(_are_equal(p[k], problems[0][k]) for p in problems) for k in range(6)]
    if differs[1]:
        return None
    solver, (m, n) = quiet_highs(), problems[0][1].shape
    rows, columns = np.arange(m, dtype=np.int32), np.arange(n, dtype=np.int32)

    def solve(c, _, row_lower, row_upper, lower, upper):
        if differs[0]:
            solver.changeColsCost(n, columns, c)
        if differs[2] or differs[3]:
            solver.changeRowsBounds(m, rows, row_lower, row_upper)
        if differs[4] or differs[5]:
            solver.changeColsBounds(n, columns, lower, upper)
        if basis is not None:
            solver.setBasis(basis)
        return _highs_objective(solver)

    median = [
        np.median([p[k] for p in problems], 0) if differs[k] else own
        for k, own in enumerate(problems[0])
    ]
    solver.passModel(*highs_arguments(*median))
    solver.run()
    basis = solver.getBasis() if one_basis else None
    return lambda: [solve(*problem) for problem in problems]


def daqp_loop(problems):
    calls = []
    for c, A, row_lower, row_upper, lower, upper in problems:
        simple = slice(None if np.isfinite(np.r_[lower, upper]).any() else 0)
        low, high = np.r_[lower[simple], row_lower], np.r_[upper[simple], row_upper]
        sense = np.where(low == high, 5, 0).astype(np.intc)
        limits = np.clip([high, low], -1e30, 1e30)
        calls.append((None, np.array(c), np.array(A, order="C"), *limits, sense))

    def run():
        results = [daqp.solve(*call) for call in calls]
        return [{1: value, -1: INF}.get(flag, np.nan) for _, value, flag, _ in results]

    return run


def piqp_loop(problems, dense=True):
    matrix = np.asfortranarray if dense else sparse.csc_matrix
    calls, no_curvature = [], matrix(np.zeros((len(problems[0][0]),) * 2))
    for c, A, row_lower, row_upper, lower, upper in problems:
        equal = row_lower == row_upper
        others = matrix(A[~equal]), row_lower[~equal], row_upper[~equal]
        calls.append((no_curvature, c, matrix(A[equal]), row_upper[equal], *others, lower, upper))
    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    outcomes = {piqp.PIQP_PRIMAL_INFEASIBLE: INF}

    def solve(call):
        solver.setup(*call)
        status = solver.solve()
        return (
            solver.result.info.primal_obj
            if status == piqp.PIQP_SOLVED
            else outcomes.get(status, np.nan)
        )

    return lambda: list(map(solve, calls))


def moreau_batch(problems):
    # It loads PyTorch, which would count towards the other benchmarks' memory.
    import moreau

    forms = [one_sided(*problem, bounds_as_rows=True) for problem in problems]
    costs = np.array([form[0] for form in forms])
    matrices = np.array([np.vstack([E, G]) for _, G, _, E, _ in forms])
    limits = np.array([np.r_[b, h] for _, _, h, _, b in forms])
    (count, m, n), used, equalities = matrices.shape, matrices.any(axis=0), len(forms[0][4])
    pattern, values = sparse.csr_array(used), matrices[:, used]
    solver = moreau.CompiledSolver(
        n=n,
        m=m,
        P_row_offsets=[0] * (n + 1),
        P_col_indices=[],
        A_row_offsets=pattern.indptr,
        A_col_indices=pattern.indices,
        cones=moreau.Cones(num_zero_cones=equalities, num_nonneg_cones=m - equalities),
        settings=moreau.Settings(batch_size=count, device="cpu", solver="ipm"),
    )

    def run():
        solver.setup(np.zeros((count, 0)), values)
        x = solver.solve(costs, limits).x
        infeasible = [
            status == moreau.SolverStatus.PrimalInfeasible for status in solver.info.status
        ]
        return np.where(infeasible, INF, np.einsum("kn,kn->k", costs, x))

    return run


COMPILED = {
    "scipy": scipy_linprog,
    "HiGHS": highs_cold,
    "HiGHS warm": highs_warm,
    "HiGHS one basis": partial(highs_warm, one_basis=True),
    "DAQP": daqp_loop,
    "DAQP dual": partial(on_the_dual, daqp_loop),
    "PIQP": piqp_loop,
    "PIQP dual": partial(on_the_dual, piqp_loop),
    "PIQP sparse": partial(piqp_loop, dense=False),
    "Moreau": moreau_batch,
}
