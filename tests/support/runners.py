"""Every way to run lpx, behind one NumPy-in, NumPy-out interface."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

import lpx
from lpx._core.libraries import library_of, to_numpy
from lpx._core.tree import tree_map
from tests.support.needs import need, need_gpu


class Runner(NamedTuple):
    name: str
    engine: str
    convert: Callable

    def problem(self, problem):
        arrays = {k: v for k, v in vars(problem).items() if isinstance(v, np.ndarray)}
        converted = {id(array): self.convert(np.array(array)) for array in arrays.values()}
        return replace(problem, **{name: converted[id(v)] for name, v in arrays.items()})

    def solve(self, problem, *arguments, function=lpx.solve, **options):
        problem = self.problem(problem)
        solution = function(problem, *arguments, engine=self.engine, **options)
        assert library_of(solution.x) == library_of(problem.c)
        assert solution.x.dtype == problem.c.dtype
        assert solution.x.device == problem.c.device
        return on_host(solution)


def on_host(solution):
    values = {field.name: getattr(solution, field.name) for field in fields(solution)}
    return replace(solution, **tree_map(to_numpy, values))


def _strict():
    xp = need("array_api_strict")
    return Runner("strict", "array", lambda array: xp.asarray(array, device=xp.Device("device1")))


RUNNERS = {
    "lanes": lambda: Runner("lanes", "fused", np.asarray),
    "general": lambda: Runner("general", "fused", np.asarray),
    "numpy": lambda: Runner("numpy", "array", np.asarray),
    "jax": lambda: Runner("jax", "array", need("jax.numpy").asarray),
    "strict": _strict,
    "torch": lambda: Runner("torch", "array", need("torch").from_numpy),
    "cupy": lambda: Runner("cupy", "array", need_gpu().asarray),
    "cupy-fused": lambda: Runner("cupy-fused", "fused", need_gpu().asarray),
}
