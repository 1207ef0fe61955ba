"""Find what all members' bounds have in common, so that absent sides cost nothing."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lpx._core.libraries import namespace_of, readable
from lpx._core.patching import PATCH
from lpx._core.primitives import Array
from lpx._core.program import Batch
from lpx._core.sizes import COLUMNS, PATCHES, ROWS, Length
from lpx._lp.model import INFINITE_BOUND, Form

# The caller's own start comes under these names, and an earlier program's under the plain ones.
START_PREFIX = "start_"
# The costs and bounds of a typical member come under these.
REFERENCE_PREFIX = "reference_"
REFERENCE_FIELDS = ("c", "row_lower", "row_upper", "lower", "upper")
_LENGTHS: dict[str, Length] = dict.fromkeys(
    ("c", "lower", "upper", "x", "reduced_cost", "ray"), COLUMNS
)
_LENGTHS |= dict.fromkeys(("row_lower", "row_upper", "row_dual", "farkas"), ROWS)
_LENGTHS |= dict.fromkeys(("basis", "preference"), COLUMNS + ROWS)
_LENGTHS |= dict.fromkeys(PATCH, PATCHES)


@cache
def length_of(name: str) -> Length:
    return _LENGTHS.get(name.removeprefix(START_PREFIX).removeprefix(REFERENCE_PREFIX), 1)


class Structure(NamedTuple):
    """By default it assumes nothing of the bounds."""

    maximize: bool
    columns: Form = Form()
    rows: Form = Form()

    @classmethod
    def of(cls, batch: Batch, maximize: bool) -> "Structure":
        forms = (_form(batch.arrays[p + "lower"], batch.arrays[p + "upper"]) for p in ("", "row_"))
        return cls(maximize, *forms)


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


def _form(lower: Array, upper: Array) -> Form:
    same, lower = upper is lower, readable(lower)
    least_lower, most_lower = _extremes(lower)
    zero_lower = least_lower == most_lower == 0
    # An equality with an infinite side is crossed, and so never iterated on.
    equalities = Form(True, True, True, zero_lower, zero_lower)
    if same:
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
