"""The problems that a GPU's kernel must get right before it is chosen."""

import math
from typing import Any

import numpy as np

from lpx._core.program import Batch, Plan, Results
from lpx._lp.status import Status
from lpx._pipeline.set_up.first_solve import SetUp
from lpx._pipeline.structure import Structure

# They then take several blocks of threads.
_COPIES = 50


def known_answers(dtype: Any) -> tuple[Plan, Batch, Results]:
    """A unique optimum, a whole edge of them, no solution, and no bound, by one quick kernel."""
    inf = math.inf
    arrays = {
        "A": [[1, 2], [3, 1]],
        "c": [[-1, -1], [-1, -2], [1, 1], [-1, 0]] * _COPIES,
        "row_lower": [-inf, -inf],
        "row_upper": [[4, 7], [4, 7], [-1, 7], [inf, inf]] * _COPIES,
        "lower": [0, 0],
        "upper": [inf, inf],
        "offset": [0],
    }
    numbers = {"tol": float(np.finfo(dtype).eps) ** 0.5, "atol": 0.0, "max_iter": inf}
    expected = {
        "status": [Status.OPTIMAL, Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED] * _COPIES,
        "objective": [-3, -4, inf, -inf] * _COPIES,
    }
    plan = SetUp(Structure(maximize=False), vertex=False, lu=False, large=False, pivots_first=True)
    batch = Batch.of({k: np.array(v, dtype) for k, v in arrays.items()}, numbers)
    return plan, batch, expected
