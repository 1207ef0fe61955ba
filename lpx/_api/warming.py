"""The general kernels behind `solve` and `linprog` with their defaults, in float64."""

from itertools import product

import numpy as np

from lpx._api.batching import to_batch
from lpx._api.settings import Settings
from lpx._backends.registry import choose_backend
from lpx._data.problem import Problem
from lpx._fused.run.signature import Signature, along_axes
from lpx._pipeline.plans import Solve, options_for
from lpx._pipeline.structure import Structure


def general_signatures() -> list[Signature]:
    from lpx._fused.run.processor import host

    signatures = []
    for shape, maximize, vertex in product([(1, 2), (2, 1)], [False, True], [False, True]):
        batch = to_batch(Problem(np.ones(shape[1]), np.ones(shape)), choose_backend("numpy"), {})
        batch.numbers.update(Settings().numbers(is_double=True))
        plan = Solve(options_for("auto")._algorithms(), maximize, vertex, rescues=True)
        for program in plan.given(Structure(maximize)):
            informed = batch.including(dict.fromkeys(program.reads))
            signatures.append(along_axes(program, informed, False, host().vector_bytes // 8, False))
    return list(dict.fromkeys(signatures))
