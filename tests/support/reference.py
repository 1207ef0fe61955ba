"""The right answers, from HiGHS."""

from itertools import islice

import highspy
import numpy as np
from scipy import sparse

from tests.support.exact import exact_solve

FIELDS = ("c", "A", "row_lower", "row_upper", "lower", "upper")
_STATUSES = {
    highspy.HighsModelStatus.kOptimal: 0,
    highspy.HighsModelStatus.kInfeasible: 2,
    highspy.HighsModelStatus.kUnbounded: 3,
}


def fields_of(problem):
    fields = {name: getattr(problem, name) for name in FIELDS}
    return {
        k: np.asarray(v.toarray() if sparse.issparse(v) else v, float) for k, v in fields.items()
    }


def members(fields, count=None):
    """Each member's arrays, in the order of FIELDS."""
    A = np.asarray(fields["A"])
    m, n = A.shape[-2:]
    own = dict(zip(FIELDS, [(n,), (m, n), (m,), (m,), (n,), (n,)], strict=True))
    shape = np.broadcast_shapes(*(np.shape(fields[k])[: -len(own[k])] for k in FIELDS))
    arrays = [np.broadcast_to(fields[k], shape + own[k]) for k in FIELDS]
    return [[array[index] for array in arrays] for index in islice(np.ndindex(shape), count)]


def highs_arguments(c, A, row_lower, row_upper, lower, upper):
    """What `Highs.passModel` takes."""
    A = sparse.csr_array(A, dtype=float)
    vectors = [np.ascontiguousarray(v, float) for v in (c, lower, upper, row_lower, row_upper)]
    entries = A.indptr.astype(np.int32), A.indices.astype(np.int32), A.data
    return len(c), A.shape[0], A.nnz, 2, 1, 0.0, *vectors, *entries, np.zeros(len(c), np.int32)


def quiet_highs():
    # HiGHS refuses to run if an earlier caller, such as CVXPY, chose another number of threads.
    highspy.Highs.resetGlobalScheduler(True)
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("threads", 1)
    return solver


def highs(fields, count=None):
    """Statuses (-1 where HiGHS has none) and objectives, flattened."""
    solver = quiet_highs()
    statuses, objectives = [], []
    for member in members(fields, count):
        solver.passModel(*highs_arguments(*member))
        solver.run()
        statuses.append(_STATUSES.get(solver.getModelStatus(), -1))
        objectives.append(solver.getObjectiveValue())
    statuses = np.array(statuses)
    return statuses, np.select([statuses == 2, statuses == 3], [np.inf, -np.inf], objectives)


def _agree(status, objective, true_status, true_objective, tol):
    close = np.isclose(objective, true_objective, rtol=tol, atol=tol)
    return (status == true_status) & close


def judge(status, objective, fields, truth=None, tol=1e-6, most_exact=400):
    """Masks of the members that are wrongly claimed, and of those that are left uncertified.

    Where a claim differs from HiGHS's on a problem of at most `most_exact` entries,
    exact arithmetic decides.
    """
    status, objective = np.ravel(status), np.ravel(objective)
    true_status, true_objective = map(np.array, truth or highs(fields))
    claimed = np.isin(status, (0, 2, 3))
    disputed = np.flatnonzero(
        claimed & ~_agree(status, objective, true_status, true_objective, tol)
    )
    if 0 < len(disputed) <= 200 and np.prod(np.shape(fields["A"])[-2:]) <= most_exact:
        everyone = members(fields)
        for k in disputed:
            true_status[k], true_objective[k] = exact_solve(*everyone[k])
    return claimed & ~_agree(status, objective, true_status, true_objective, tol), ~claimed
