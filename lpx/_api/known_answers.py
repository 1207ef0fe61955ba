"""The problems that a GPU's kernel must get right before it is chosen."""

import math
from typing import Any

import numpy as np

from lpx._core.program import Batch, Plan, Results
from lpx._lp.status import Status
from lpx._pipeline.plans import Solve, options_for


def known_answers(dtype: Any) -> tuple[Plan, Batch, Results]:
    """A unique optimum, a whole edge of them, no solution, and no bound. They take three stages."""
    inf = math.inf
    arrays = {
        "A": [[1, 2], [3, 1]],
        "c": [[-1, -1], [-1, -2], [1, 1], [-1, 0]],
        "row_lower": [-inf, -inf],
        "row_upper": [[4, 7], [4, 7], [-1, 7], [inf, inf]],
        "lower": [0, 0],
        "upper": [inf, inf],
        "offset": [0],
    }
    numbers = {"tol": float(np.finfo(dtype).eps) ** 0.5, "atol": 0.0, "max_iter": inf}
    expected = {
        "status": [Status.OPTIMAL, Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED],
        "objective": [-3, -4, inf, -inf],
    }
    plan = Solve(options_for("auto")._algorithms(), maximize=False, vertex=True, fallback=True)
    return plan, Batch.of({k: np.array(v, dtype) for k, v in arrays.items()}, numbers), expected
