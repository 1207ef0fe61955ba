"""Solve very many small linear programs at once, on the array library you already have."""

from lpx import plot
from lpx._backends.registry import backends
from lpx._linprog import linprog
from lpx._locating import indicator, locate_vertex
from lpx._methods.active_set import ActiveSet
from lpx._methods.affine_scaling import AffineScaling
from lpx._methods.entropic import Entropic
from lpx._methods.interior_point import InteriorPoint
from lpx._methods.penalty import Penalty
from lpx._methods.primal_affine import PrimalAffine
from lpx._mps.reader import read_mps
from lpx._mps.writer import write_mps
from lpx._problem import Problem
from lpx._pytrees import register_with_jax as _register_with_jax
from lpx._random import random_problem
from lpx._ranging import ranging
from lpx._regression import quantile_regression
from lpx._solution import Solution
from lpx._solve import solve, solve_smoothed
from lpx._status import SolveError, Status

__version__ = "0.1.0"
__all__ = [
    "ActiveSet",
    "AffineScaling",
    "Entropic",
    "InteriorPoint",
    "Penalty",
    "PrimalAffine",
    "Problem",
    "Solution",
    "SolveError",
    "Status",
    "backends",
    "indicator",
    "linprog",
    "locate_vertex",
    "plot",
    "quantile_regression",
    "random_problem",
    "ranging",
    "read_mps",
    "solve",
    "solve_smoothed",
    "write_mps",
]

_register_with_jax()
