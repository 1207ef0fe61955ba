"""A few entries of a matrix replaced, in calls that every library can differentiate."""

from typing import Any

# The names of a batch's vectors that say which entries of "A" are replaced, and by what.
PATCH_ROWS, PATCH_COLUMNS, PATCH_VALUES = PATCH = ("patch_rows", "patch_columns", "patch_values")


def with_entries(xp: Any, base: Any, places: Any, values: Any, device: Any = None) -> Any:
    """`places` are distinct integers that count along the rows. `values` may have batch axes."""
    (m, n), order = base.shape[-2:], xp.argsort(places)
    ordered = xp.take(places, order)
    everywhere = xp.arange(m * n, dtype=places.dtype, device=device)
    nearest = xp.searchsorted(ordered, everywhere)
    nearest = xp.where(nearest < places.shape[0], nearest, xp.zeros_like(nearest))
    replaced = xp.reshape(xp.take(ordered, nearest) == everywhere, (m, n))
    new = xp.take(values, xp.take(order, nearest), axis=values.ndim - 1)
    return xp.where(replaced, xp.reshape(new, (*values.shape[:-1], m, n)), base)
