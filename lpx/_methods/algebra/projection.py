"""Least squares on a face: the points at which some entries of v = (x, Ax) are held still.

The active constraints may be dependent. A slight regularisation then picks least-norm answers,
and refinement removes its effect on the rest.
"""

from lpx._core.primitives import Array, Mask, Ops
from lpx._methods.algebra.slack_form import SlackForm

_SOLVES = 3
# A power of eps.
_REGULARISATION = 0.7


class Projection:
    def __init__(self, xp: Ops, form: SlackForm, active: Mask) -> None:
        self._form, self._active = form, active
        self._active_x, self._active_s = form.x_of(active), form.s_of(active)
        self._loose = xp.where(self._active_x, 0.0, 1.0)
        self._factor = form.A.factor_gram(
            self._loose, xp.where(self._active_s, xp.eps**_REGULARISATION, xp.huge)
        )

    def _solve(self, xp: Ops, rhs: Array) -> Array:
        return xp.where(self._active_s, self._factor.solve(xp.where(self._active_s, rhs, 0.0)), 0.0)

    def multipliers(self, xp: Ops, gradient: Array) -> Array:
        """The same function of x, written as far as possible in the active entries.

        Those get its multipliers, and the other entries of x keep the projected gradient.
        """
        form, A = self._form, self._form.A

        def improve(pair: tuple[Array, Array]) -> tuple[Array, Array]:
            dy = self._solve(xp, A @ (self._loose * pair[0]))
            return pair[0] - A.T @ dy, pair[1] + dy

        y = xp.where(self._active_s, form.s_of(gradient), 0.0)
        z = form.x_of(gradient) + A.T @ (form.s_of(gradient) - y)
        return xp.concat(xp.repeat(_SOLVES, improve, (z, y)))

    def move(self, xp: Ops, change: Array) -> Array:
        """The shortest move that changes the active entries by these amounts."""
        form, A = self._form, self._form.A

        def improve(dx: Array) -> Array:
            return dx + self._loose * (A.T @ self._solve(xp, form.s_of(change) - A @ dx))

        dx = xp.where(self._active_x, form.x_of(change), 0.0)
        return form.stack(xp, xp.repeat(_SOLVES, improve, dx))

    def edge(self, xp: Ops, dropped: Array) -> Array:
        """The move that raises one active entry by one."""
        return self.move(xp, xp.as_float(xp.arange(self._form.size) == dropped))

    def descent(self, xp: Ops, reduced: Array) -> Array:
        """The steepest way down the face, for x."""
        return -self._loose * self._form.x_of(reduced)
