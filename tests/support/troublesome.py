"""Seeded LPs with the features that break solvers, each with a clean twin that tells the truth."""

from typing import NamedTuple

import numpy as np

INF = np.inf
LOOSE = 1e9
KINDS = ("integer", "dependent", "rescaled", "loose", "open_face", "no_interior", "everything")


class Troublesome(NamedTuple):
    fields: dict
    # The same problems before rescaling, with the same status and objective.
    clean: dict


def _bounds(rng, centre, weights):
    kind = rng.choice(5, centre.shape, p=weights)
    below, above = rng.integers(0, 3, (2, *centre.shape))
    lower = np.choose(kind, [centre - below, -INF, centre - below, centre, -INF])
    upper = np.choose(kind, [INF, centre + above, centre + above, centre, INF])
    return lower, upper


def _signed_like(rng, lower, upper):
    """Multipliers that these bounds allow, many of them zero."""
    price = rng.integers(-2, 3, lower.shape) * (rng.random(lower.shape) < 0.6)
    return np.where(np.where(price > 0, np.isfinite(lower), np.isfinite(upper)), price, 0)


def troublesome(kind, m, n, size, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind), m, n])

    def has(feature):
        return kind in (feature, "everything")

    def for_some(share):
        return rng.random((size, 1)) < share

    A = rng.integers(-3, 4, (size, m, n)) * (
        rng.random((size, m, n)) < rng.uniform(0.3, 1, (size, 1, 1))
    )
    if has("dependent"):
        A[:, -1] = A[:, 0] * rng.choice([-2, -1, 1, 1], (size, 1))
        A[:, -2] = A[:, 0] + A[:, 1] - A[:, 2]
    if has("open_face"):
        A[:, :, -1] = -A[:, :, 0]
    if has("no_interior"):
        A[:, 1] = -A[:, 0]
    x = rng.integers(-2, 4, (size, n)) * (rng.random((size, n)) < 0.6)
    activity = np.einsum("kmn,kn->km", A, x)
    lower, upper = _bounds(rng, x, [0.5, 0.1, 0.2, 0.05, 0.15])
    row_lower, row_upper = _bounds(rng, activity, [0.25, 0.3, 0.15, 0.25, 0.05])
    if has("no_interior"):
        row_lower[:, :2], row_upper[:, :2] = -INF, activity[:, :2]
    if has("open_face"):
        lower[:, [0, -1]], upper[:, [0, -1]] = np.minimum(x[:, [0, -1]], 0), INF

    c = np.einsum("kmn,km->kn", A, _signed_like(rng, row_lower, row_upper))
    z = _signed_like(rng, lower, upper)
    z[:, 0] *= not has("open_face")
    c = np.where(for_some(0.35), rng.integers(-3, 4, (size, n)), c + z)
    if has("open_face"):
        c[:, -1] = -c[:, 0]
    shift = rng.integers(-3, 4, (size, m)) * for_some(0.35)
    clean = {"c": c, "A": A, "row_lower": row_lower + shift, "row_upper": row_upper + shift}
    clean |= {"lower": lower, "upper": upper}
    if has("loose"):
        share = rng.choice([0.3, 1.0], (size, 1))
        for name in ("row_lower", "row_upper", "lower", "upper"):
            loosened = rng.random(clean[name].shape) < share
            clean[name] = np.where(loosened, np.clip(clean[name], -LOOSE, LOOSE), clean[name])
    clean = {name: values.astype(float) for name, values in clean.items()}
    return Troublesome(_rescaled(rng, clean) if has("rescaled") else clean, clean)


def _rescaled(rng, clean):
    rows, columns = (10.0 ** rng.uniform(-4, 4, clean[name].shape) for name in ("row_lower", "c"))
    return {
        "c": clean["c"] * columns,
        "A": clean["A"] * rows[:, :, None] * columns[:, None, :],
        "row_lower": clean["row_lower"] * rows,
        "row_upper": clean["row_upper"] * rows,
        "lower": clean["lower"] / columns,
        "upper": clean["upper"] / columns,
    }
