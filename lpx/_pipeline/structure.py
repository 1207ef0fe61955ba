"""Find what all members' bounds have in common, so that absent sides cost nothing."""

import operator
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from lpx._core.libraries import namespace_of
from lpx._core.patching import PATCH
from lpx._core.primitives import Array, Mask
from lpx._core.program import Batch
from lpx._core.sizes import COLUMNS, PATCHES, ROWS, Length
from lpx._lp.model import INFINITE_BOUND, Form

# The caller's own start comes under these names, and an earlier program's under the plain ones.
START_PREFIX = "start_"
# The costs and bounds of a typical member come under these.
REFERENCE_PREFIX = "reference_"
REFERENCE_FIELDS = ("c", "row_lower", "row_upper", "lower", "upper", "offset")
# How many pivots a member may take from a known basis.
MOST_PIVOTS = REFERENCE_PREFIX + "most_pivots"
_LENGTHS: dict[str, Length] = dict.fromkeys(
    ("c", "lower", "upper", "x", "reduced_cost", "ray"), COLUMNS
)
_LENGTHS |= dict.fromkeys(("row_lower", "row_upper", "row_dual", "farkas"), ROWS)
_LENGTHS |= dict.fromkeys(("basis", "preference"), COLUMNS + ROWS)
_LENGTHS |= dict.fromkeys(PATCH, PATCHES)


@cache
def length_of(name: str) -> Length:
    return _LENGTHS.get(name.removeprefix(START_PREFIX).removeprefix(REFERENCE_PREFIX), 1)


def has_reference(batch: Batch) -> bool:
    return REFERENCE_PREFIX + "basis" in batch.arrays


def is_presolved(batch: Batch) -> bool:
    """Its start then comes with the steps that it took."""
    return START_PREFIX + "iterations" in batch.arrays


class Structure(NamedTuple):
    """By default it assumes nothing of the bounds."""

    maximize: bool
    columns: Form = Form()
    rows: Form = Form()
    # Whether the values are float32's, whatever the arithmetic is.
    single_data: bool = False

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    @classmethod
    def of(cls, batch: Batch, maximize: bool) -> "Structure":
        columns, rows = (_form(batch, p + "lower", p + "upper") for p in ("", "row_"))
        return cls(maximize, columns, rows)


def _always(test: Callable[..., Mask], *bounds: Array | None) -> bool:
    """False where the values are unknown. Most tests fail on the first member, and end there."""
    known = [bound for bound in bounds if bound is not None and 0 not in bound.shape]
    if len(known) < len(bounds):
        return False
    xp = namespace_of(known[0])
    firsts = [bound[(*[0] * (bound.ndim - 1), ...)] for bound in known]
    batched = any(bound.ndim > 1 for bound in known)
    return bool(xp.all(test(*firsts)) and (not batched or xp.all(test(*known))))


def _is_present(bound: Array | None, sign: float) -> bool | None:
    """`sign` is that of its infinity."""
    inside, outside = (operator.lt, operator.ge) if sign > 0 else (operator.gt, operator.le)
    if _always(lambda values: inside(values, sign * INFINITE_BOUND), bound):
        return True
    return False if _always(lambda values: outside(values, sign * INFINITE_BOUND), bound) else None


def _form(batch: Batch, below: str, above: str) -> Form:
    same, lower = batch.arrays[above] is batch.arrays[below], batch.values_of(below)
    upper, zero_lower = lower if same else batch.values_of(above), _always(lambda v: v == 0, lower)
    if same or _always(operator.eq, lower, upper):
        # An equality with an infinite side is crossed, and so never iterated on.
        return Form(True, True, True, zero_lower, zero_lower)
    has_lower, has_upper = _is_present(lower, -1.0), _is_present(upper, 1.0)
    # Bounds that cross slightly will be made equal.
    apart = has_lower is False or has_upper is False or _always(operator.lt, lower, upper)
    zero_upper = _always(lambda v: v == 0, upper)
    return Form(has_lower, has_upper, False if apart else None, zero_lower, zero_upper)
