"""Measure the sizes of a problem's limits and of its costs."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from lpx._core.primitives import Array, Mask, Ops, both
from lpx._lp.model import LP, Bounds
from lpx._lp.tolerances import Magnitudes, data_noise_share, noise_level, same_order

# Each of the caller's vectors by name, with its scale.
_Data = dict[str, tuple[Array, Array]]


def _finite_size(xp: Ops, vector: Array) -> Array:
    return xp.where(xp.isfinite(vector), xp.abs(vector), 0.0)


def _largest(xp: Ops, vector: Array, unit: Array) -> tuple[Array, Array]:
    """Scaled, and as stated."""
    size = _finite_size(xp, vector)
    return xp.largest(size * unit), xp.largest(size)


def _sums(
    xp: Ops, vector: Array, unit: Array, largest: Array, stated: Array, forced: Array
) -> tuple[Array, Array, Array]:
    """The count of the entries above noise, the sum of their inverses, and the largest other."""
    size = _finite_size(xp, vector)
    counted = (size > noise_level(xp, stated)) | (size * unit > noise_level(xp, largest, unit))
    least = 0.0 if forced is None else xp.minimum(forced, unit) * (1.0 / same_order(xp))
    inverse = 1.0 / xp.maximum(size * unit, least + 1.0 / xp.huge**2)
    count, inverses = (xp.total(xp.where(counted, term, 0.0)) for term in (1.0, inverse))
    return count, inverses, xp.largest(xp.where(counted, 0.0, size * unit))


def _distance_from_origin(xp: Ops, bounds: Bounds, unit: Array) -> Array:
    return xp.max_norm(bounds.times(unit).clip(xp, xp.full(1, 0.0)))


def _limits(name: str, bounds: Bounds, unit: Array) -> _Data:
    limits = [bounds.lower] if bounds.fixed is True else [bounds.lower, bounds.upper]
    return {f"{name} {k}": (v, unit) for k, v in enumerate(limits) if not isinstance(v, float)}


def are_same(xp: Ops, own: Any, other: Any) -> Mask:
    """Of two vectors, or two `Bounds` of one form."""
    if isinstance(own, Bounds):
        return both(are_same(xp, own.lower, other.lower), are_same(xp, own.upper, other.upper))
    return own is other or isinstance(own, float) or xp.every(own == other)


class Measurer:
    """For problems with one matrix. What a later one has of the first is not measured again."""

    def __init__(self, xp: Ops, row_scale: Array, column_scale: Array) -> None:
        self._xp, self._row_scale, self._column_scale = xp, row_scale, column_scale
        self._per_x = 1.0 / column_scale
        self._first: dict[Any, tuple[tuple[Any, ...], Any]] = {}

    def bounds(self, lp: LP) -> Magnitudes:
        xp, pairs = self._xp, [("x", lp.columns, self._per_x), ("rows", lp.rows, self._row_scale)]
        forced = xp.maximum(*(self._measure(_distance_from_origin, *pair) for pair in pairs))
        sizes = self._magnitudes(_limits(*pairs[0]) | _limits(*pairs[1]), forced)
        return sizes._replace(natural=xp.maximum(forced, sizes.small))

    def costs(self, lp: LP) -> Magnitudes:
        return self._magnitudes({"c": (lp.c, self._column_scale)}, None)

    def _magnitudes(self, data: _Data, forced: Array) -> Magnitudes:
        """Loose bounds do not sway a harmonic mean.

        Tiny ones would, so none counts as far below both the caller's unit and the `forced` size.
        """
        xp = self._xp
        count = inverses = largest = stated = noise = xp.full(1, 0.0)
        for name, datum in data.items():
            own = self._measure(_largest, name, *datum)
            largest, stated = xp.maximum(largest, own[0]), xp.maximum(stated, own[1])
        for name, datum in data.items():
            own = self._measure(_sums, name, *datum, largest, stated, forced)
            count, inverses, noise = count + own[0], inverses + own[1], xp.maximum(noise, own[2])
        some = count > 0.0
        small, largest = xp.where(some, count / inverses, 1.0), xp.where(some, largest, 1.0)
        return Magnitudes(small, largest, xp.minimum(noise, data_noise_share(xp) * small), largest)

    def _measure(self, measure: Callable[..., Any], name: str, *operands: Any) -> Any:
        xp, key = self._xp, (measure, name)
        if key not in self._first:
            self._first[key] = operands, measure(xp, *operands)
            return self._first[key][1]
        earlier, result = self._first[key]

        def differs() -> Mask:
            same = (are_same(xp, *pair) for pair in zip(operands, earlier, strict=True))
            return ~xp.array(reduce(both, same))

        return xp.skippable(differs, lambda _: measure(xp, *operands), result)
