"""Easy integer LPs, rewritten in ways that keep the optimum and defeat floating point."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tests.support.exact import exact_solve
from tests.support.reference import FIELDS, highs
from tests.support.troublesome import troublesome

INF = np.inf
LIMITS = ("row_lower", "row_upper", "lower", "upper")


class Disguised(NamedTuple):
    fields: dict
    status: np.ndarray
    objective: np.ndarray
    # The size of the terms that cancel in each member.
    cancelling: np.ndarray

    def mistakes(self, solution, tol=1e-6, rounding=1e-14):
        """Masks of the members that are wrongly claimed, and of those that are given up.

        Noise and rounding can move a degenerate optimum, so the exact one is right too.
        """
        status, objective = np.asarray(solution.status), np.asarray(solution.objective, float)

        def agrees(true_status, true_objective, k=...):
            optimum = np.where(true_status == 0, true_objective, 0)
            error = abs(np.where(true_status == 0, objective[k], 0) - optimum)
            allowed = tol * np.maximum(1, abs(optimum)) + rounding * self.cancelling[k]
            return (status[k] == true_status) & (error <= allowed)

        claimed = np.isin(status, (0, 2, 3))
        wrong = claimed & ~agrees(self.status, self.objective)
        for k in np.flatnonzero(wrong)[:300]:
            exact = exact_solve(*(self.fields[name][k].astype(float) for name in FIELDS))
            wrong[k] = not agrees(exact[0], exact[1] + float(self.fields["offset"][k]), k)
        return wrong, ~claimed

    def in_float32(self):
        """The members that it holds exactly."""
        narrow = {name: values.astype(np.float32) for name, values in self.fields.items()}
        same = [(narrow[k] == v).reshape(len(v), -1).all(axis=1) for k, v in self.fields.items()]
        kept = np.all(same, axis=0)
        return Disguised({k: v[kept] for k, v in narrow.items()}, *(v[kept] for v in self[1:]))


@lru_cache(maxsize=8)
def _easy(m, n, size, seed, boxed):
    """Row 0 is an equality, and columns 0 and 1 are free, with their bounds as the last rows."""
    kinds = ("integer", "dependent", "no_interior", "open_face")
    parts = [troublesome(kind, m, n, size // len(kinds), seed).clean for kind in kinds]
    lp = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    low, high = lp["row_lower"][:, 0], lp["row_upper"][:, 0]
    low[:] = high[:] = np.where(np.isfinite(high), high, np.where(np.isfinite(low), low, 0))
    if boxed:
        lp["lower"], lp["upper"] = np.maximum(lp["lower"], -9), np.minimum(lp["upper"], 9)
    lp["A"] = np.concatenate([lp["A"], np.broadcast_to(np.eye(2, n), (size, 2, n))], axis=1)
    for side, absent in (("lower", -INF), ("upper", INF)):
        lp[f"row_{side}"] = np.c_[lp[f"row_{side}"], lp[side][:, :2]]
        lp[side][:, :2] = absent
    status, objective = highs(lp)
    for k in np.flatnonzero(status < 0):
        status[k], objective[k] = exact_solve(*(lp[name][k] for name in FIELDS))
    return lp | {"offset": np.zeros(size)}, status, objective


def _powers(rng, lp, least, most):
    return 2.0 ** rng.integers(min(least, most), most + 1, (len(lp["c"]), 1))


def _times(A, x):
    return np.einsum("kmn,kn->km", A, x)


def column_shear(rng, lp, most):
    K = _powers(rng, lp, 10, most)
    lp["A"][:, :, 1] += K * lp["A"][:, :, 0]
    lp["c"][:, 1:2] += K * lp["c"][:, :1]
    return K


def row_shear(rng, lp, most):
    K = _powers(rng, lp, 10, most)
    lp["A"][:, 2] += K * lp["A"][:, 0]
    for side in LIMITS[:2]:
        lp[side][:, 2:3] += K * lp[side][:, :1]
    return K


def cost_shear(rng, lp, most):
    K = _powers(rng, lp, 10, most)
    lp["c"] += K * lp["A"][:, 0]
    lp["offset"] -= K[:, 0] * lp["row_lower"][:, 0]
    return K


def both_shears(rng, lp, most):
    return column_shear(rng, lp, most // 2) * row_shear(rng, lp, most // 2)


def _shift(lp, x):
    for side in LIMITS:
        lp[side] += _times(lp["A"], x) if side.startswith("row") else x
    lp["offset"] -= (lp["c"] * x).sum(axis=1)


def far_origin(rng, lp, most):
    K = _powers(rng, lp, 10, most)
    _shift(lp, K * rng.integers(-2, 3, lp["c"].shape))
    return K


def tiny_region(rng, lp, most):
    K = _powers(rng, lp, 10, most)
    for side in LIMITS:
        lp[side] /= K
    lp["c"] *= K
    _shift(lp, rng.integers(-2, 3, lp["c"].shape))
    return K


def wild_units(rng, lp, most):
    rows, columns = (2.0 ** rng.integers(-most, most, lp[k].shape) for k in ("row_lower", "c"))
    lp["A"] *= rows[:, :, None] * columns[:, None, :]
    lp["c"] *= columns
    for side in LIMITS:
        lp[side] *= rows if side.startswith("row") else 1 / columns


def _noise(rng, lp, names):
    for name in names:
        values = lp[name]
        level = 10.0 ** rng.uniform(-30, -13, (len(values), *[1] * (values.ndim - 1)))
        noise = level * rng.standard_normal(values.shape)
        zero = values == 0
        if name == "A":
            # In an empty row, noise would be a constraint of its own.
            zero &= values.any(axis=2, keepdims=True)
        lp[name] = np.where(zero, noise, values)


def noisy_matrix(rng, lp, most):
    _noise(rng, lp, ["A"])


def noisy_costs(rng, lp, most):
    _noise(rng, lp, ["c"])


def noisy_limits(rng, lp, most):
    _noise(rng, lp, LIMITS)


def noisy_everything(rng, lp, most):
    _noise(rng, lp, ["A", "c", *LIMITS])


def penalties(rng, lp, most):
    """Elastic slacks on three rows, which a feasible problem never pays for."""
    size, m, _ = lp["A"].shape
    slacks = np.broadcast_to(np.c_[np.eye(m, 3), -np.eye(m, 3)], (size, m, 6))
    cost = 10.0 ** np.where(
        rng.random((size, 1)) < 0.5, *(rng.integers(6, 31, (size, k)) for k in (1, 6))
    )
    lp["A"], lp["c"] = np.concatenate([lp["A"], slacks], axis=2), np.c_[lp["c"], cost]
    lp["lower"] = np.c_[lp["lower"], np.zeros((size, 6))]
    lp["upper"] = np.c_[lp["upper"], np.full((size, 6), INF)]


def loose_bounds(rng, lp, most):
    far = 10.0 ** rng.integers(6, 20, (len(lp["c"]), 1))
    for side in LIMITS:
        lp[side] = np.where(rng.random(lp[side].shape) < 0.7, lp[side].clip(-far, far), lp[side])


def thin_slabs(rng, lp, most):
    width = 1 / _powers(rng, lp, 34, 50)
    for lower, upper in (LIMITS[:2], LIMITS[2:]):
        lp[upper] += width * (lp[lower] == lp[upper])


def inexact_units(rng, lp, most):
    """Every datum is rounded, so rows that were dependent are now only nearly so."""
    rows, columns = (10.0 ** rng.uniform(-3, 3, lp[k].shape) for k in ("row_lower", "c"))
    lp["A"] *= rows[:, :, None] * columns[:, None, :]
    lp["c"] *= columns
    for side in LIMITS:
        lp[side] *= rows if side.startswith("row") else 1 / columns


_KEEP_ANY_STATUS = [column_shear, row_shear, cost_shear, both_shears, far_origin, tiny_region]
_KEEP_ANY_STATUS += [wild_units, inexact_units, thin_slabs]
_NEED_A_BOX = [noisy_matrix, noisy_costs, noisy_limits, noisy_everything]
DISGUISES = {f.__name__: f for f in (*_KEEP_ANY_STATUS, *_NEED_A_BOX, penalties, loose_bounds)}


def disguised(names, m, n, size, seed=0, most=36):
    """The disguises that are named, one over another, with multiples up to 2^most."""
    disguises = [DISGUISES[name] for name in names.split("+")]
    easy, status, objective = _easy(m, n, size, seed, any(f in _NEED_A_BOX for f in disguises))
    kept = (status == 0) | all(f in _KEEP_ANY_STATUS for f in disguises)
    lp = {name: values[kept] for name, values in easy.items()}
    rng, multiple = np.random.default_rng([seed, m, n, *names.encode()]), np.ones((kept.sum(), 1))
    for disguise in disguises:
        factor = disguise(rng, lp, most)
        multiple = multiple if factor is None else multiple * factor
    return Disguised(lp, status[kept], objective[kept], 10 * multiple[:, 0])
