"""Solve very many small linear programs at once, on the array library you already have."""

from lpx._backends.registry import backends
from lpx._methods.active_set import ActiveSet
from lpx._methods.affine_scaling import AffineScaling
from lpx._methods.entropic import Entropic
from lpx._methods.interior_point import InteriorPoint
from lpx._methods.penalty import Penalty
from lpx._methods.primal_affine import PrimalAffine
from lpx._problem import Problem
from lpx._pytrees import register_with_jax as _register_with_jax
from lpx._random import random_problem
from lpx._solution import Solution
from lpx._solve import solve, solve_smoothed
from lpx._status import Status

__version__ = "0.1.0"
__all__ = [
    "InteriorPoint",
    "Problem",
    "Solution",
    "Status",
    "backends",
    "random_problem",
    "solve",
]

_register_with_jax()
