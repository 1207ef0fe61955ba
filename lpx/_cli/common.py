"""What the subcommands share."""

import argparse
import sys
from typing import Any

import numpy as np

from lpx._api.progress import BAR_IF_SLOW
from lpx._api.settings import ENGINES
from lpx._backends.registry import NAMES, choose_backend
from lpx._core.libraries import to_numpy
from lpx._data.problem import Problem, matrix_shape
from lpx._data.solution import Solution
from lpx._pipeline.plans import METHODS

ALL_OPTIMAL, NO_OPTIMUM, BAD_INPUT, UNCERTIFIED = range(4)
USER_ERRORS = (OSError, ValueError, TypeError, ImportError, RuntimeError, MemoryError)


def complain(error: BaseException) -> None:
    has_file = isinstance(error, OSError) and error.filename
    cause = f"{error.filename}: {error.strerror}" if has_file else str(error)  # type: ignore[attr-defined]
    print(f"lpx: error: {cause or type(error).__name__}", file=sys.stderr)


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", choices=NAMES, default="numpy")
    parser.add_argument("--engine", choices=ENGINES, default="auto")
    parser.add_argument("--method", choices=METHODS, default="auto")
    parser.add_argument("--threads", type=int, help="for the fused engine (default: all cores)")


def enable(backend: str) -> None:
    """Raises, with what to install, if the backend cannot be used."""
    choose_backend(backend)
    if backend == "jax":
        sys.modules["jax"].config.update("jax_enable_x64", True)


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    enable(arguments.backend)
    options = {
        name: getattr(arguments, name) for name in ("backend", "engine", "method", "threads")
    }
    return options | {"progress": sys.stderr.isatty() and BAR_IF_SLOW}


def describe(problem: Problem) -> str:
    (m, n), shape = matrix_shape(problem), problem.batch_shape
    return f"{f'{np.prod(shape):,} LPs of ' if shape else ''}{m} rows and {n} columns"


def worst_residuals(solution: Solution) -> str:
    optimal = to_numpy(solution.success)
    errors = {
        "primal": solution.primal_residual,
        "dual": solution.dual_residual,
        "gap": solution.gap,
    }
    return ", ".join(f"{k} {to_numpy(v)[optimal].max(initial=0):.1e}" for k, v in errors.items())
