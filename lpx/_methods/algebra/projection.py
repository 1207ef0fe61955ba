"""Least squares on a face: the points at which some entries of v = (x, Ax) are held still.

The held constraints may be dependent. A slight regularisation then picks least-norm answers,
and refinement removes its effect on the rest.
"""

from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._methods.algebra.stacked import Stacked

_SOLVES = 3
NO_ENTRY = -1.0


class Projection:
    def __init__(self, xp: Ops, form: Stacked, held: Mask) -> None:
        self._form, self._held = form, held
        self._held_x, self._held_s = form.x_of(held), form.s_of(held)
        self._loose = xp.where(self._held_x, 0.0, 1.0)
        self._factor = form.A.factor_gram(self._loose, xp.where(self._held_s, xp.eps**0.7, xp.huge))

    def _solve(self, xp: Ops, rhs: Array) -> Array:
        return xp.where(self._held_s, self._factor.solve(xp.where(self._held_s, rhs, 0.0)), 0.0)

    def reduced(self, xp: Ops, gradient: Array) -> Array:
        """The same function of x, written as far as possible in the held entries.

        Those get its multipliers, and the other entries of x keep the projected gradient.
        """
        form, A = self._form, self._form.A

        def improve(pair: tuple[Array, Array]) -> tuple[Array, Array]:
            dy = self._solve(xp, A @ (self._loose * pair[0]))
            return pair[0] - A.T @ dy, pair[1] + dy

        y = xp.where(self._held_s, form.s_of(gradient), 0.0)
        z = form.x_of(gradient) + A.T @ (form.s_of(gradient) - y)
        return xp.concat(xp.repeat(_SOLVES, improve, (z, y)))

    def extended(self, xp: Ops, change: Array) -> Array:
        """The shortest move that changes the held entries by these amounts."""
        form, A = self._form, self._form.A

        def improve(dx: Array) -> Array:
            return dx + self._loose * (A.T @ self._solve(xp, form.s_of(change) - A @ dx))

        dx = xp.where(self._held_x, form.x_of(change), 0.0)
        return form.stack(xp, xp.repeat(_SOLVES, improve, dx))

    def edge(self, xp: Ops, released: Array) -> Array:
        """The move that raises one held entry by one."""
        return self.extended(xp, xp.as_float(xp.arange(self._form.size) == released))

    def descent(self, xp: Ops, reduced: Array) -> Array:
        """The steepest way down the face, for x."""
        return -self._loose * self._form.x_of(reduced)

    def slopes(self, xp: Ops, reduced: Array, noise: Array) -> Mask:
        """Whether the function falls within the face."""
        return xp.max_norm(self.descent(xp, reduced)) > noise

    def direction(self, xp: Ops, released: Array, signs: Array, reduced: Array) -> Array:
        """The way along the released entry's edge, or down the face if that is `NO_ENTRY`."""
        form, along = self._form, xp.take(signs, released) * self.edge(xp, released)
        p = xp.where(released == NO_ENTRY, form.stack(xp, self.descent(xp, reduced)), along)
        return xp.where(self._held & (xp.arange(form.size) != released), 0.0, p)


class WorkingSet(NamedTuple):
    """A face with any number of held entries. `Tableau` is its counterpart for vertices."""

    held: Mask

    def factorised(self, xp: Ops, form: Stacked) -> Projection:
        return Projection(xp, form, self.held)

    def exchanged(self, xp: Ops, released: Array, caught: Array, wanted: Mask) -> "WorkingSet":
        numbers = xp.arange(self.held.shape[-1])
        held = (self.held & (numbers != released)) | (numbers == caught)
        return WorkingSet(xp.where(wanted, held, self.held))
