"""PIQP, Clarabel and Moreau."""

import clarabel
import numpy as np
import piqp
from scipy import sparse

from bench.peers.forms import INF, densified, one_sided, with_matrices


def piqp_loop(lps, dense=True):
    if not (lps := densified(lps) if dense else with_matrices(lps, sparse.csr_array)):
        return None
    if dense and max(lps[0][1].shape) > 1000:
        return None
    matrix, calls = np.asfortranarray if dense else sparse.csc_matrix, []
    for c, A, row_lower, row_upper, lower, upper in lps:
        equal, square = row_lower == row_upper, (len(c), len(c))
        limited = ~equal & (np.isfinite(row_lower) | np.isfinite(row_upper))
        others = matrix(A[limited]), row_lower[limited], row_upper[limited]
        no_curvature = np.zeros(square, order="F") if dense else matrix(square)
        calls.append((no_curvature, c, matrix(A[equal]), row_upper[equal], *others, lower, upper))
    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    no_optimum = {piqp.PIQP_PRIMAL_INFEASIBLE: INF, piqp.PIQP_DUAL_INFEASIBLE: -INF}

    def solve(call):
        solver.setup(*call)
        if (status := solver.solve()) == piqp.PIQP_SOLVED:
            return solver.result.info.primal_obj
        return no_optimum.get(status, np.nan)

    return lambda: list(map(solve, calls))


def clarabel_loop(lps):
    settings, calls = clarabel.DefaultSettings(), []
    settings.verbose = False
    for lp in with_matrices(lps, sparse.csr_array):
        c, G, h, E, b = one_sided(*lp, bounds_as_rows=True)
        cones = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(len(h))]
        matrices = sparse.csc_matrix((len(c), len(c))), sparse.csc_matrix(sparse.vstack([E, G]))
        calls.append((matrices[0], np.array(c), matrices[1], np.r_[b, h], cones, settings))

    def solve(call):
        found = clarabel.DefaultSolver(*call).solve()
        outcomes = {"Solved": found.obj_val, "PrimalInfeasible": INF, "DualInfeasible": -INF}
        return outcomes.get(str(found.status), np.nan)

    return lambda: list(map(solve, calls))


def moreau_batch(lps):
    # It loads PyTorch, which takes seconds.
    import moreau

    if not (lps := densified(lps)) or max(lps[0][1].shape) > 1000:
        return None
    forms = [one_sided(*lp, bounds_as_rows=True) for lp in lps]
    if len({(G.shape, E.shape) for _, G, _, E, _ in forms}) > 1:
        return None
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
    no_optimum = {
        moreau.SolverStatus.PrimalInfeasible: INF,
        moreau.SolverStatus.DualInfeasible: -INF,
    }

    def run():
        solver.setup(np.zeros((count, 0)), values)
        objectives = np.einsum("kn,kn->k", costs, solver.solve(costs, limits).x)
        return list(map(no_optimum.get, solver.info.status, objectives))

    return run
