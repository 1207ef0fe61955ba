"""The LP that is left of a wide one when its idle columns rest on their bounds."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops, both
from lpx._core.sizes import Length, shortened
from lpx._lp.model import Bounds
from lpx._methods.interior_point.central_path import Iterate, Path
from lpx._methods.interior_point.last_step import PathData


def _pressures(point: Iterate) -> tuple[Array, ...]:
    return tuple(z / t for t, z in zip(point.t, point.z, strict=True))


def idleness(xp: Ops, path: Path, point: Iterate, of_rows: bool = False) -> Array:
    """Σ z / t. It tends to zero for an entry that ends between its bounds, or else to infinity."""
    bounds = path.lp.rows if of_rows else path.lp.columns
    theta = path.gathered(xp, of_rows, _pressures(point), signed=False)
    return xp.spread(xp.where(bounds.fixed, math.inf, theta), theta.shape[-1])


class Selection(NamedTuple):
    """The columns that are kept, and each column's place among them, or else beyond them."""

    chosen: Array
    places: Array

    @classmethod
    def of(cls, xp: Ops, wanted: Mask, room: Length) -> "Selection":
        """The first of the other columns fill the room that is left."""
        numbers, counted = xp.arange(wanted.shape[-1]), xp.as_float(wanted)
        so_far = xp.running_total(counted)
        places = xp.where(wanted, so_far - 1.0, xp.total(counted) + numbers - so_far)
        return cls(xp.placed(numbers, places)[..., :room], places)

    def keeps(self, xp: Ops) -> Mask:
        return self.places < xp.number(self.chosen.shape[-1])

    def picked(self, xp: Ops, vector: Array | float) -> Array:
        return vector if isinstance(vector, float) else xp.take(vector, self.chosen)

    def flags(self, xp: Ops, mask: Mask) -> Mask:
        return mask if isinstance(mask, bool) else self.picked(xp, xp.as_float(mask)) > 0.0

    def bounds(self, xp: Ops, bounds: Bounds) -> Bounds:
        limits = (self.picked(xp, limit) for limit in bounds[:2])
        return Bounds(*limits, *(self.flags(xp, mask) for mask in bounds[2:]))

    def restored(self, xp: Ops, vector: Array, otherwise: Array | float) -> Array:
        return xp.where(self.keeps(xp), xp.take(vector, self.places), otherwise)


class Core(NamedTuple):
    data: PathData
    point: Iterate
    selection: Selection
    # Of a dropped column: positive at its lower bound and negative at its upper, and that bound.
    side: Array
    resting: Array | float

    @classmethod
    def of(cls, xp: Ops, data: PathData, point: Iterate, wanted: Mask) -> "Core":
        path, lp = data.path, data.path.lp
        selection = Selection.of(xp, wanted, shortened(lp.A.shape))
        side, resting = path.gathered(xp, False, _pressures(point)), 0.0
        # A limit that is a Python float is zero or absent.
        if not all(isinstance(limit, float) for limit in lp.columns[:2]):
            resting = xp.where(selection.keeps(xp), 0.0, lp.columns.priced(xp, side))
            data, used = data._replace(settled_cost=xp.dot(lp.c, resting)), lp.A @ resting
            lp, point = lp._replace(rows=lp.rows.minus(used)), point._replace(s=point.s - used)

        def of_sides(vectors: tuple[Array, ...]) -> tuple[Array, ...]:
            pairs = zip(path.sides, vectors, strict=True)
            return tuple(v if own.of_rows else selection.picked(xp, v) for own, v in pairs)

        c, x = (selection.picked(xp, vector) for vector in (lp.c, point.x))
        A, columns = lp.A.T.rows_at(selection.chosen).T, selection.bounds(xp, lp.columns)
        data = data._replace(
            path=Path.of(xp, lp._replace(c=c, A=A, columns=columns)),
            capped=selection.flags(xp, data.capped),
        )
        point = point._replace(x=x, t=of_sides(point.t), z=of_sides(point.z))
        return cls(data, point, selection, side, resting)

    def prices_out(self, xp: Ops, path: Path, y: Array) -> Mask:
        """Whether every dropped column's reduced cost holds it where it rests."""
        reduced_cost = path.lp.c - path.lp.A.T @ y
        return xp.every(self.selection.keeps(xp) | (self.side * reduced_cost >= 0.0))

    def widened(self, xp: Ops, path: Path, point: Iterate) -> Iterate:
        """A dropped column's t and z say only which of its bounds is active."""
        t, z = list(point.t), list(point.z)
        for k, own in enumerate(path.sides):
            if not own.of_rows:
                active = xp.as_float(both(own.present, own.sign * self.side > 0.0))
                t[k] = self.selection.restored(xp, t[k], 1.0 - active)
                z[k] = self.selection.restored(xp, z[k], active)
        x = self.selection.restored(xp, point.x, self.resting)
        return point._replace(x=x, t=tuple(t), z=tuple(z))
