"""Put an infeasibility certificate into words."""

import numpy as np

from lpx._core.libraries import to_numpy
from lpx._core.primitives import Array
from lpx._data.problem import Problem, coo_of
from lpx._lp.model import INFINITE_BOUND


def conflict(problem: Problem, farkas: Array) -> str:
    A, y = coo_of(problem), to_numpy(farkas)
    terms = A.values * y[A.rows]
    z, size = (np.bincount(A.columns, part, A.shape[1]) for part in (-terms, np.abs(terms)))
    z[np.abs(z) <= 1e4 * np.finfo(y.dtype).eps * size] = 0
    crossed, used = [], []
    for prefix, names, weights in (("row_", problem.row_names, y), ("", problem.column_names, z)):
        lower, upper = (
            np.broadcast_to(to_numpy(getattr(problem, prefix + side)), weights.shape)
            for side in ("lower", "upper")
        )
        for k, (low, high, weight) in enumerate(zip(lower, upper, weights, strict=True)):
            name = f"row {names[k] if names else k}" if prefix else names[k] if names else f"x[{k}]"
            if low > high or low >= INFINITE_BOUND or high <= -INFINITE_BOUND:
                crossed.append(f"  {low:g} <= {name} <= {high:g}")
            elif weight and abs(bound := low if weight > 0 else high) < INFINITE_BOUND:
                used.append(
                    f"  {name} {'>=' if weight > 0 else '<='} {bound:g}  (weight {abs(weight):.3g})"
                )
    if crossed:
        return "\n".join(["No value lies between these bounds:", *crossed])
    return "\n".join(["These cannot all hold, since their weighted sum is a contradiction:", *used])
