"""The forms in which the peers take an LP. An LP is (c, A, row_lower, row_upper, lower, upper)."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

INF = np.inf
# Past this many entries a dense solver is no rival, and its input would fill the memory.
_MOST_DENSE_ENTRIES = 1_000_000


def each_lp(fields):
    """The LPs of `lpx.Problem`'s arguments. Those that share a matrix hold the same object."""
    A, names = fields["A"], ("c", "row_lower", "row_upper", "lower", "upper")
    (count,) = np.broadcast_shapes((1,), A.shape[:-2], *(fields[k].shape[:-1] for k in names))
    c, *limits = (np.broadcast_to(fields[k], (count, fields[k].shape[-1])) for k in names)
    return list(zip(c, [A] * count if A.ndim == 2 else A, *limits, strict=True))


def shares_matrix(lps):
    return all(lp[1] is lps[0][1] for lp in lps)


def with_matrices(lps, convert):
    """A shared matrix is converted once."""
    shared = convert(lps[0][1]) if shares_matrix(lps) else None
    return [(c, convert(A) if shared is None else shared, *limits) for c, A, *limits in lps]


def densified(lps):
    """None if they are too large."""
    if np.prod(lps[0][1].shape) > _MOST_DENSE_ENTRIES:
        return None
    return with_matrices(
        lps, lambda A: A.toarray() if sparse.issparse(A) else np.array(A, order="C")
    )


def one_sided(c, A, row_lower, row_upper, lower, upper, bounds_as_rows=False):
    """The same problem as (c, G, h, E, b), with Gx <= h and Ex = b."""
    stack, identity = (
        (sparse.vstack, sparse.eye_array) if sparse.issparse(A) else (np.vstack, np.eye)
    )
    equal = row_lower == row_upper
    E, b = A[equal], row_upper[equal]
    A, row_lower, row_upper = A[~equal], row_lower[~equal], row_upper[~equal]
    if bounds_as_rows:
        A = stack([A, identity(len(c))])
        row_lower, row_upper = np.r_[row_lower, lower], np.r_[row_upper, upper]
    G, h = stack([A, -A]), np.r_[row_upper, -row_lower]
    return c, (G.tocsr() if sparse.issparse(G) else G)[h < INF], h[h < INF], E, b


def duals(lps):
    """None unless each dual has just one variable for each row: x is free or x >= 0, no range."""
    found = []
    for c, AT, row_lower, row_upper, lower, upper in with_matrices(lps, lambda A: A.T):
        ranged = np.isfinite(row_upper - row_lower) & (row_lower != row_upper)
        if ranged.any() or np.isfinite(upper).any() or lower[lower > -INF].any():
            return None
        b = np.where(row_upper < INF, row_upper, np.where(row_lower > -INF, row_lower, 0.0))
        signs = np.where(row_upper < INF, -INF, 0.0), np.where(row_lower > -INF, INF, 0.0)
        found.append((-b, AT, np.where(lower == 0, -INF, c), c, *signs))
    return found


def on_the_dual(peer, lps, **options):
    """An unbounded dual is an infeasible LP."""
    run = (own := duals(lps)) and peer(own, **options)
    return run and (lambda: -np.array(run()))


class Change(NamedTuple):
    """The places where an LP differs from the one before it."""

    costs: np.ndarray
    rows: np.ndarray
    bounds: np.ndarray
    # The rows and the columns of the matrix's entries.
    entries: tuple


def changes(lps):
    """For each LP but the first. None if much of the matrix changes, so that no basis is of use."""
    found = []
    for old, new in pairwise(lps):
        if old[1].shape != new[1].shape:
            return None
        entries = ([], []) if old[1] is new[1] else np.nonzero(old[1] != new[1])
        if 4 * len(entries[0]) > new[1].size:
            return None
        c, row_lower, row_upper, lower, upper = (old[k] != new[k] for k in (0, 2, 3, 4, 5))
        places = (
            np.flatnonzero(v).astype(np.int32) for v in (c, row_lower | row_upper, lower | upper)
        )
        found.append(Change(*places, entries))
    return found
