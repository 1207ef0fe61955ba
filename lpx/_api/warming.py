"""The general kernels behind `solve` and `linprog` with their defaults, in float64."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from lpx._api.batching import to_batch
from lpx._api.request import Request
from lpx._api.settings import Settings
from lpx._backends.numpy.engine_choice import general_kernel
from lpx._backends.numpy.sparsity import factor_size, patterns_for
from lpx._backends.registry import choose_backend
from lpx._core.coo import CooMatrix
from lpx._core.program import Batch, Plan, Results, all_outputs
from lpx._data.problem import Problem, matrix_shape
from lpx._fused.run.signature import Signature

# Between them, these reach each branch of the rule that picks a method.
_SHAPES = [(1, 2), (2, 1), (20, 21), (21, 20), (60, 61), (61, 60), (20, 60), (1, 100), (100, 1)]
_MANY, _LONG = 32, 10_000


def _examples() -> Iterator[Problem]:
    for m, n in _SHAPES:
        c, A, b = np.ones(n), np.ones((m, n)), np.ones(m)
        many_c, many_A, many_b = (np.stack([v] * _MANY) for v in (c, A, b))
        yield from (Problem(c, v, maximize=sense) for v in (A, many_A) for sense in (False, True))
        yield from (Problem(many_c, A), Problem(c, A, many_b))
    sparse = np.eye(200)
    yield from (Problem(np.ones(shape), sparse) for shape in (200, (_MANY, 200)))
    # So long a chain goes to the interior-point method.
    rows, columns = np.divmod(np.arange(2 * _LONG), 2)
    chain = CooMatrix((_LONG, _LONG + 1), rows, rows + columns, np.ones(2 * _LONG))
    yield Problem(np.ones(_LONG + 1), chain)


def general_signatures() -> list[Signature]:
    signatures: list[Signature] = []

    def planned(plan: Plan, batch: Batch) -> Results:
        """Notes the kernels of a plan and of its set-up, and runs none."""
        programs = plan.programs(batch := plan.set_up(batch, planned))
        sizes = batch.sized(all_outputs(programs))
        results = {name: np.zeros(size) for name, size in sizes.items()}
        patterns = patterns_for(programs, batch)
        for program in programs:
            informed = batch.including({name: results[name] for name in program.reads})
            signatures.append(general_kernel(program, informed, patterns(program)))
        return results

    for problem, vertex in product(_examples(), [False, True]):
        batch = replace(
            to_batch(problem, choose_backend("numpy"), {}), may_use_lu=True, factor_size=factor_size
        )
        batch.numbers.update(Settings().numbers(is_double=True))
        planned(
            Request(Settings(), vertex=vertex).plan(problem.maximize, matrix_shape(problem)), batch
        )
    return list(dict.fromkeys(signatures))
