"""Solve very many small linear programs at once, on the array library you already have."""

import sys as _sys

from lpx import cobra as cobra
from lpx import plot
from lpx._api.each import solve_each
from lpx._api.keeping.solver import Solver
from lpx._api.locating import indicator, locate_vertex
from lpx._api.modelling.model import CvxpyModel, from_cvxpy
from lpx._api.modelling.result import CvxpyResult
from lpx._api.modelling.solver import CvxpySolver
from lpx._api.random import random_problem
from lpx._api.ranging import Ranging, ranging
from lpx._api.regression import QuantileFit, quantile_regression
from lpx._api.scipy_like.linprog import linprog
from lpx._api.solve import solve, solve_smoothed
from lpx._backends.registry import backends
from lpx._data.linprog_result import LinprogResult
from lpx._data.patched import Patched
from lpx._data.patched_vector import PatchedVector
from lpx._data.problem import Problem
from lpx._data.pytrees import register_pytrees as _register_pytrees
from lpx._data.solution import History, Solution
from lpx._io.lp.reader import read_lp
from lpx._io.mps.reader import read_mps
from lpx._io.mps.writer import write_mps
from lpx._lp.status import SolveError, Status
from lpx._methods.interior_point.predictor_corrector import InteriorPoint
from lpx._methods.papers.active_set import ActiveSet
from lpx._methods.papers.affine_scaling import AffineScaling
from lpx._methods.papers.entropic import Entropic
from lpx._methods.papers.penalty import Penalty
from lpx._methods.papers.primal_affine import PrimalAffine
from lpx._methods.simplex.method import DualSimplex
from lpx._pickles import publish as _publish

__version__ = "0.2.0"
# `cobra` is not among these, since `from lpx import *` would hide COBRApy itself.
__all__ = [
    "ActiveSet",
    "AffineScaling",
    "CvxpyModel",
    "CvxpyResult",
    "CvxpySolver",
    "DualSimplex",
    "Entropic",
    "History",
    "InteriorPoint",
    "LinprogResult",
    "Patched",
    "PatchedVector",
    "Penalty",
    "PrimalAffine",
    "Problem",
    "QuantileFit",
    "Ranging",
    "Solution",
    "SolveError",
    "Solver",
    "Status",
    "backends",
    "from_cvxpy",
    "indicator",
    "linprog",
    "locate_vertex",
    "plot",
    "quantile_regression",
    "random_problem",
    "ranging",
    "read_lp",
    "read_mps",
    "solve",
    "solve_each",
    "solve_smoothed",
    "write_mps",
]

_publish(_sys.modules[__name__])
_register_pytrees()
