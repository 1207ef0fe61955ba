"""From near an optimal face to the face itself, where residuals are at rounding level."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import LP
from lpx._lp.optimality import error_of
from lpx._lp.tolerances import Tolerances
from lpx._methods.algebra.projection import Projection
from lpx._methods.algebra.slack_form import SlackForm

_MOST_FACES = 4.0


class _Trial(NamedTuple):
    x: Array
    y: Array
    next_face: Mask


def onto_face(
    xp: Ops, form: SlackForm, active: Mask, bound: Array, v: Array, z: Array
) -> tuple[Array, Array]:
    """The nearest point with these entries on these bounds, and the nearest multipliers for it."""
    face, point = Projection(xp, form, active), form.stack(xp, form.x_of(v))
    point = xp.where(active, bound, point + face.move(xp, xp.where(active, bound - point, 0.0)))
    return point, face.multipliers(xp, z)


def _by_ratio_test(
    xp: Ops, form: SlackForm, active: Mask, sign: Array, v: Array, z: Array, price: Array
) -> Mask:
    """The entry that stops a descent within the face, or that an empty face must let go of.

    Near a degenerate vertex, an iterate can meet the tolerance before it shows where that belongs.
    """
    slope, miss = xp.where(form.x_of(active), 0.0, form.x_of(z)), form.imbalance(v)
    is_sloped = xp.max_norm(slope) * xp.max_norm(v) > xp.max_norm(miss) * price
    rate = sign * xp.where(is_sloped, form.stack(xp, slope), -form.prices(xp, miss))
    room = xp.where(is_sloped, form.distance(xp, v), sign * z)
    blocks = (
        xp.where(is_sloped, ~active, active)
        & (form.lower < form.upper)
        & (rate > 0.0)
        & (room < math.inf)
    )
    lengths = xp.where(blocks, room / rate, math.inf)
    return blocks & (lengths == xp.smallest(lengths))


def polished(
    xp: Ops, lp: LP, tolerances: Tolerances, x: Array, y: Array, wanted: Mask
) -> tuple[Array, Array]:
    """A pair that meets the strict tolerances, if one is found near this one."""
    form, strict = SlackForm.of(xp, lp), tolerances.strict(xp)
    v, z = form.stack(xp, x), form.cost - form.prices(xp, y)
    price = xp.maximum(xp.max_norm(y), tolerances.costs.small)
    bound, fixed = form.nearer_bound(xp, v), form.lower == form.upper
    sign = xp.where(bound == form.lower, 1.0, -1.0)

    def projected(trial: _Trial) -> _Trial:
        active = trial.next_face
        point, multipliers = onto_face(xp, form, active, bound, v, z)
        duals = xp.where(form.s_of(active), form.s_of(multipliers), 0.0)
        # The next face takes in what this one pushed outside, and lets go of what pulls inwards.
        pulls = sign * multipliers < -strict.level * price
        changes = ~fixed & xp.where(active, pulls, form.distance(xp, point) < 0.0)
        misplaced = _by_ratio_test(xp, form, active, sign, point, multipliers, price)
        changes = xp.where(xp.some(changes), changes, misplaced)
        return _Trial(form.x_of(point), duals, xp.where(changes, ~active, active))

    def attempt(state: tuple[_Trial, Array]) -> tuple[_Trial, Array]:
        trial, faces = state
        passes = error_of(xp, lp, strict, trial.x, trial.y) <= tolerances.tol
        trial = xp.when(~passes & (faces < _MOST_FACES), projected, trial)
        return trial, xp.where(passes, math.inf, faces + 1.0)

    first = _Trial(x, y, fixed | (form.distance(xp, v) * price < xp.maximum(sign * z, 0.0)))
    start = first, xp.full(1, 0.0)
    last, faces = xp.loop(lambda state: wanted & (state[1] <= _MOST_FACES), attempt, start)
    return xp.select(faces == math.inf, (last.x, last.y), (x, y))
