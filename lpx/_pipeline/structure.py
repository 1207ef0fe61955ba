"""Find what all members' bounds have in common, so that absent sides cost nothing."""

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from lpx._core.libraries import namespace_of, readable
from lpx._core.primitives import Array
from lpx._core.program import Batch
from lpx._lp.model import INFINITE_BOUND, Form


class Structure(NamedTuple):
    shape: tuple[int, int]
    columns: Form
    rows: Form
    maximize: bool

    @classmethod
    def of(cls, batch: Batch, maximize: bool) -> "Structure":
        """An upper bound that is missing from the batch is the same array as the lower."""
        forms = (
            _form(batch.arrays[prefix + "lower"], batch.arrays.get(prefix + "upper"))
            for prefix in ("", "row_")
        )
        return cls(batch.matrix_shape, next(forms), next(forms), maximize)

    @classmethod
    def unknown(cls, shape: tuple[int, int], names: Container[str], maximize: bool) -> "Structure":
        """Assumes nothing that depends on the bounds' values."""
        forms = (Form(fixed=None if p + "upper" in names else True) for p in ("", "row_"))
        return cls(shape, next(forms), next(forms), maximize)


def _extremes(bound: Array | None) -> tuple[float, float]:
    """NaN, which fails every test below, where the values are unknown."""
    if bound is None or 0 in bound.shape:
        return math.nan, math.nan
    if isinstance(bound, np.ndarray):
        return float(np.minimum.reduce(bound, None)), float(np.maximum.reduce(bound, None))
    xp = namespace_of(bound)
    return float(xp.min(bound)), float(xp.max(bound))


def _settled(always: bool, never: bool) -> bool | None:
    return True if always else False if never else None


def _form(lower: Array, upper: Array | None) -> Form:
    lower = readable(lower)
    least_lower, most_lower = _extremes(lower)
    zero_lower = least_lower == most_lower == 0
    # An equality with an infinite side is crossed, and so never iterated on.
    equalities = Form(True, True, True, zero_lower, zero_lower)
    if upper is None:
        return equalities
    upper = readable(upper)
    least_upper, most_upper = _extremes(upper)
    has_lower = _settled(least_lower > -INFINITE_BOUND, most_lower <= -INFINITE_BOUND)
    has_upper = _settled(most_upper < INFINITE_BOUND, least_upper >= INFINITE_BOUND)
    fixed: bool | None = None
    if has_lower is False or has_upper is False or most_lower < least_upper:
        fixed = False
    elif not (math.isnan(least_lower) or math.isnan(least_upper)):
        # Bounds that cross slightly will be made equal.
        xp = namespace_of(lower)
        fixed = _settled(bool(xp.all(lower == upper)), not bool(xp.any(lower >= upper)))
    if fixed:
        return equalities
    return Form(has_lower, has_upper, fixed, zero_lower, least_upper == most_upper == 0)
