"""DAQP, a dense active-set solver."""

import daqp
import numpy as np

from bench.peers.forms import INF, changes, densified, with_matrices

_EQUALITY, _OPTIMAL, _INFEASIBLE, _UNBOUNDED = 5, 1, -1, -3


def _arguments(c, A, row_lower, row_upper, lower, upper, with_bounds):
    simple = slice(None if with_bounds else 0)
    low, high = np.r_[lower[simple], row_lower], np.r_[upper[simple], row_upper]
    bupper, blower = np.clip([high, low], -1e30, 1e30)
    sense = np.where(low == high, _EQUALITY, 0).astype(np.intc)
    return {"f": np.array(c), "A": A, "bupper": bupper, "blower": blower, "sense": sense}


def _each_ones_arguments(lps):
    bounded = any(np.isfinite(side).any() for lp in lps for side in lp[4:])
    return [_arguments(*lp, bounded) for lp in lps]


def _objectives(values, flags):
    outcomes = [np.array(flags) == flag for flag in (_OPTIMAL, _INFEASIBLE, _UNBOUNDED)]
    return np.select(outcomes, [np.array(values), INF, -INF], np.nan)


def cold(lps):
    if not (lps := densified(lps)):
        return None
    calls = [(None, *arguments.values()) for arguments in _each_ones_arguments(lps)]

    def run():
        _, values, flags, _ = zip(*[daqp.solve(*call) for call in calls], strict=True)
        return _objectives(values, flags)

    return run


def _with_scaled_columns(lps):
    """A `Model` stops too early where the variables have very different units."""
    sizes = abs(lps[0][1]).max(axis=0)
    sizes[sizes == 0] = 1
    return [
        (c / sizes, A, row_lower, row_upper, lower * sizes, upper * sizes)
        for c, A, row_lower, row_upper, lower, upper in with_matrices(lps, lambda A: A / sizes)
    ]


def kept(lps, warm=True):
    """One `Model`, which is given only the arrays that change.

    It keeps its active set unless it is given `sense`, which it is if it is not to be `warm`.
    """
    if len(lps) == 1 or not (lps := densified(lps)) or len({lp[1].shape for lp in lps}) > 1:
        return None
    if warm and changes(lps) is None:
        return None
    first, *others = each = _each_ones_arguments(_with_scaled_columns(lps))
    updates = [
        {
            k: v
            for k, v in new.items()
            if (k == "sense" and not warm) or not (v is old[k] or np.array_equal(v, old[k]))
        }
        for old, new in zip(each, others, strict=False)
    ]

    costs = np.array([arguments["f"] for arguments in each])
    no_curvature = np.zeros((costs.shape[1],) * 2)

    def run():
        model = daqp.Model()
        model.setup(no_curvature, *first.values())
        results = [model.solve()]
        for update in updates:
            flag = model.update(**update)
            results.append(model.solve() if flag >= 0 else (costs[0], None, flag, None))
        # Its own value includes its proximal term.
        points, _, flags, _ = zip(*results, strict=True)
        return _objectives(np.vecdot(costs, points), flags)

    return run
