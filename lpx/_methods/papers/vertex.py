"""A vertex as Conn's first algorithm sees it. Its methods mean what `Projection`'s do."""

from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Matrix, Ops
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.tableau import Pivot


class Vertex(NamedTuple):
    basis: Basis
    # Each entry's place in the basis, the n active ones first, and n.
    place: Array
    width: Array

    @classmethod
    def of(cls, xp: Ops, A: Matrix) -> "Vertex":
        return cls(Basis.slack(xp, A), xp.arange(sum(A.shape)), xp.number(A.shape[1]))

    @property
    def active(self) -> Mask:
        return self.place < self.width

    def factorised(self, xp: Ops, form: SlackForm) -> "Vertex":
        return self

    def _joined(self, xp: Ops, nonbasic: Array, basic: Array) -> Array:
        return xp.take(xp.concat([nonbasic, basic]), self.place)

    def multipliers(self, xp: Ops, gradient: Array) -> Array:
        z = self.basis.reduced_costs(xp, gradient)
        return self._joined(xp, z, xp.full(self.basis.basic.shape[-1], 0.0))

    def move(self, xp: Ops, change: Array) -> Array:
        change = xp.take(change, self.basis.nonbasic)
        return self._joined(xp, change, self.basis.factor.ftran(change))

    def slopes(self, xp: Ops, reduced: Array, noise: Array) -> Mask:
        return False

    def direction(self, xp: Ops, dropped: Array, signs: Array, reduced: Array) -> Array:
        column = self.basis.factor.column(xp.take(self.place, dropped))
        edge = self._joined(xp, xp.as_float(self.basis.nonbasic == dropped), column)
        return xp.take(signs, dropped) * edge

    def exchanged(self, xp: Ops, dropped: Array, blocking: Array, wanted: Mask) -> "Vertex":
        factor, wanted = self.basis.factor, wanted & (dropped != blocking)
        row, j = xp.take(self.place, blocking), xp.take(self.place, dropped)
        i = row - self.width
        basis = self.basis.updated(xp, Pivot(i, j, factor.row(i), factor.column(j)), wanted)
        swapped = xp.where(self.place == row, j, xp.where(self.place == j, row, self.place))
        return Vertex(basis, xp.where(wanted, swapped, self.place), self.width)
