"""Put an infeasibility certificate into words."""

import math

import numpy as np

from lpx._core.libraries import to_numpy
from lpx._core.primitives import Array
from lpx._data.problem import Problem, coo_of
from lpx._lp.model import INFINITE_BOUND

# A conflict below this share of its limits, or of one unit, may be the data's rounding.
_HAIR = 1e-5


def conflict(problem: Problem, farkas: Array) -> str:
    A, y = coo_of(problem), to_numpy(farkas)
    terms = A.values * y[A.rows]
    z, size = (np.bincount(A.columns, part, A.shape[1]) for part in (-terms, np.abs(terms)))
    z[np.abs(z) <= 1e4 * np.finfo(y.dtype).eps * size] = 0
    crossed, crossings, used, weighted = [], [], [], []
    for prefix, names, weights in (("row_", problem.row_names, y), ("", problem.column_names, z)):
        lower, upper = (
            np.broadcast_to(to_numpy(getattr(problem, prefix + side)), weights.shape)
            for side in ("lower", "upper")
        )
        for k, (low, high, weight) in enumerate(zip(lower, upper, weights, strict=True)):
            name = f"row {names[k] if names else k}" if prefix else names[k] if names else f"x[{k}]"
            if low > high or low >= INFINITE_BOUND or high <= -INFINITE_BOUND:
                crossed.append(f"  {low:g} <= {name} <= {high:g}")
                crossings.append((float(low) - float(high), float(max(abs(low), abs(high)))))
            elif weight and abs(bound := low if weight > 0 else high) < INFINITE_BOUND:
                used.append(
                    f"  {name} {'>=' if weight > 0 else '<='} {bound:g}  (weight {abs(weight):.3g})"
                )
                weighted.append((float(weight), float(bound)))
    if crossed:
        heading = "No value lies between these bounds:"
        return "\n".join([heading, *crossed, *_by_a_hair(*max(crossings))])
    heading = "These cannot all hold, since their weighted sum is a contradiction:"
    total = math.fsum(abs(weight) for weight, _ in weighted) or 1.0
    miss = math.fsum(weight * bound for weight, bound in weighted) / total
    largest = max((abs(bound) for _, bound in weighted), default=0.0)
    return "\n".join([heading, *used, *_by_a_hair(miss, largest)])


def _by_a_hair(miss: float, size: float) -> list[str]:
    """`miss` is the least by which some limit must be passed, and `size` the largest of them."""
    if not (0 < miss <= _HAIR * max(size, 1.0) and size < INFINITE_BOUND):
        return []
    advice = f"If that is rounding in the data, pass atol={2 * miss:.0e} or more."
    return [f"They miss by only {miss:.2g}. {advice}"]
