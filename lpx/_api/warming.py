"""The general kernels behind `solve` and `linprog` with their defaults, in float64."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from lpx._api.batching import to_batch
from lpx._api.settings import Settings
from lpx._api.solver import Solver
from lpx._backends.registry import choose_backend
from lpx._data.problem import Problem, matrix_shape
from lpx._fused.run.signature import Signature, along_axes

# Between them, these reach each branch of the rule that picks a method.
_SHAPES = [(1, 2), (2, 1), (20, 21), (21, 20), (60, 61), (61, 60), (20, 60), (1, 100), (100, 1)]
_MANY = 32


def _examples() -> Iterator[Problem]:
    for m, n in _SHAPES:
        c, A, b = np.ones(n), np.ones((m, n)), np.ones(m)
        many_c, many_A, many_b = (np.stack([v] * _MANY) for v in (c, A, b))
        yield from (Problem(c, v, maximize=sense) for v in (A, many_A) for sense in (False, True))
        yield from (Problem(many_c, A), Problem(c, A, many_b))


def general_signatures() -> list[Signature]:
    from lpx._fused.run.processor import host

    signatures, lanes = [], host().vector_bytes // 8
    for problem, vertex in product(_examples(), [False, True]):
        batch = to_batch(problem, choose_backend("numpy"), {})
        batch.numbers.update(Settings().numbers(is_double=True))
        plan = Solver(Settings(), vertex=vertex).plan(problem.maximize, matrix_shape(problem))
        batch = plan.completed(batch)
        for program in plan.programs(batch):
            informed = batch.including(dict.fromkeys(program.reads))
            signatures.append(along_axes(program.general(), informed, False, lanes, False))
    return list(dict.fromkeys(signatures))
