"""GLPK, through swiglpk. It counts rows and columns from one."""

import ctypes
from functools import partial

import numpy as np
import swiglpk as glpk
from scipy import sparse

from bench.peers.forms import INF, changes

PRIMAL = {"meth": glpk.GLP_PRIMAL}
DUAL = {"meth": glpk.GLP_DUALP}
LONG_STEP = DUAL | {"r_test": glpk.GLP_RT_FLIP}
_NO_OPTIMUM = {glpk.GLP_NOFEAS: INF, glpk.GLP_UNBND: -INF}


def _limits(lower, upper):
    if lower == -INF:
        return (glpk.GLP_FR, 0.0, 0.0) if upper == INF else (glpk.GLP_UP, 0.0, upper)
    if upper == INF:
        return glpk.GLP_LO, lower, 0.0
    return glpk.GLP_FX if lower == upper else glpk.GLP_DB, lower, upper


def _filled(kind, values):
    """One of SWIG's arrays, from its second entry on."""
    array = kind(len(values) + 1)
    ctypes.memmove(int(array.this) + values.itemsize, values.tobytes(), values.nbytes)
    return array


def _arrays(*positions, values):
    numbers = (_filled(glpk.intArray, (at + 1).astype(np.intc)) for at in positions)
    return len(values), *numbers, _filled(glpk.doubleArray, values.astype(float))


class _Model:
    """One of GLPK's problems, and the calls that fill it, which are made on the clock."""

    def __init__(self, scaled, options):
        glpk.glp_term_out(glpk.GLP_OFF)
        self._problem, self._scaled, self._options = glpk.glp_create_prob(), scaled, glpk.glp_smcp()
        glpk.glp_init_smcp(self._options)
        for option in (options | {"msg_lev": glpk.GLP_MSG_OFF}).items():
            setattr(self._options, *option)

    def _call(self, function, *arguments):
        return partial(function, self._problem, *arguments)

    def _setting(self, lp, costs, rows, bounds):
        c, _, row_lower, row_upper, lower, upper = lp
        calls = [self._call(glpk.glp_set_obj_coef, j + 1, float(c[j])) for j in costs.tolist()]
        for function, at, low, high in (
            (glpk.glp_set_row_bnds, rows, row_lower, row_upper),
            (glpk.glp_set_col_bnds, bounds, lower, upper),
        ):
            places = zip(at.tolist(), low[at].tolist(), high[at].tolist(), strict=True)
            calls += [self._call(function, k + 1, *_limits(*pair)) for k, *pair in places]
        return calls

    def loading(self, lp, before=None):
        """The vectors that an LP of the same shape has left in place are not set again."""
        A, (m, n) = sparse.coo_array(lp[1]), lp[1].shape
        if before is not None and before[1].shape == (m, n):
            c, *sides = (before[k] != lp[k] for k in (0, 2, 3, 4, 5))
            calls = self._setting(
                lp, *map(np.flatnonzero, (c, sides[0] | sides[1], sides[2] | sides[3]))
            )
        else:
            calls = [
                self._call(glpk.glp_erase_prob),
                self._call(glpk.glp_add_rows, m),
                self._call(glpk.glp_add_cols, n),
            ]
            calls += self._setting(lp, np.flatnonzero(lp[0]), np.arange(m), np.arange(n))
        calls.append(self._call(glpk.glp_load_matrix, *_arrays(A.row, A.col, values=A.data)))
        if self._scaled:
            return [
                *calls,
                self._call(glpk.glp_scale_prob, glpk.GLP_SF_AUTO),
                self._call(glpk.glp_adv_basis, 0),
            ]
        return [*calls, self._call(glpk.glp_std_basis)]

    def updating(self, lp, change):
        calls = self._setting(lp, *change[:3])
        for j in np.unique(change.entries[1]).tolist():
            rows = np.flatnonzero(column := lp[1][:, j])
            calls.append(
                self._call(glpk.glp_set_mat_col, j + 1, *_arrays(rows, values=column[rows]))
            )
        return calls

    def solve(self, calls):
        for call in calls:
            call()
        problem = self._problem
        if glpk.glp_simplex(problem, self._options):
            # The basis that was left has become singular, or the method has lost its way.
            glpk.glp_adv_basis(problem, 0)
            glpk.glp_simplex(problem, self._options)
        if (status := glpk.glp_get_status(problem)) == glpk.GLP_OPT:
            return glpk.glp_get_obj_val(problem)
        return _NO_OPTIMUM.get(status, np.nan)


def cold(lps, options, scaled=False):
    model = _Model(scaled, options)
    steps = list(map(model.loading, lps, [None, *lps]))
    return lambda: list(map(model.solve, steps))


def kept(lps, options, scaled=False):
    """Keeps the model and its basis, and is told only what changes."""
    if not (differences := changes(lps)):
        return None
    model = _Model(scaled, options)
    steps = [model.loading(lps[0]), *map(model.updating, lps[1:], differences)]
    return lambda: list(map(model.solve, steps))
