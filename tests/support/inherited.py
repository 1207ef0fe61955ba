"""Feasible LPs whose data carries rounding from an earlier computation."""

from dataclasses import replace

import numpy as np

import lpx
from bench import workloads

INF = np.inf


def _normalised(mass):
    return mass / mass.sum(axis=-1, keepdims=True)


def bells(bins, width, centres):
    offsets = np.linspace(0, 1, bins) - np.asarray(centres)[..., None]
    return _normalised(np.exp(-0.5 * (offsets / width) ** 2))


# Pairs of histograms, (count, 2, bins).
MARGINALS = {
    "bells": lambda rng, *size: bells(size[-1], 0.05, rng.uniform(0.2, 0.8, size[:2])),
    "narrow_bells": lambda rng, *size: bells(size[-1], 0.02, rng.uniform(0.1, 0.9, size[:2])),
    "softmax": lambda rng, *size: _normalised(np.exp(3 * rng.standard_normal(size))),
    "sharp_softmax": lambda rng, *size: _normalised(np.exp(20 * rng.standard_normal(size))),
    "dirichlet": lambda rng, *size: rng.dirichlet(np.full(size[-1], 0.05), size[:2]),
    "counts": lambda rng, *size: _normalised(rng.poisson(0.7, size) + np.eye(size[-1])[0]),
}


def transport(pairs):
    """With its redundant row, and the optimum, which pairs the histograms' quantiles."""
    bins = pairs.shape[-1]
    t, eye, ones = np.linspace(0, 1, bins), np.eye(bins), np.ones(bins)
    best = []
    for totals in pairs.astype(float).cumsum(axis=-1):
        edges = np.r_[0, np.sort(totals.ravel())]
        ends = [t[np.minimum(np.searchsorted(own, edges[1:]), bins - 1)] for own in totals]
        best.append(np.diff(edges) @ (ends[0] - ends[1]) ** 2)
    c, A = ((t[:, None] - t) ** 2).ravel(), np.r_[np.kron(eye, ones), np.kron(ones, eye)]
    limits = pairs.reshape(len(pairs), -1)
    return lpx.Problem(c.astype(pairs.dtype), A.astype(pairs.dtype), limits, limits), np.array(best)


def flow(pairs):
    """Along a line, with the histograms' difference as supplies, and the optimum."""
    supply, step = pairs[:, 0] - pairs[:, 1], np.diff(np.eye(pairs.shape[-1]), axis=0).T
    A = np.c_[step, -step].astype(pairs.dtype)
    best = abs(supply.astype(float).cumsum(axis=1)[:, :-1]).sum(axis=1)
    return lpx.Problem(np.ones(A.shape[1], A.dtype), A, supply, supply), best


def least_fuel(count, steps=60):
    """Steering an unstable system to rest."""
    F, g = np.array([[1, 0.1], [0.4, 1]]), np.kron(np.eye(steps), [[0.005], [0.1]])
    A = np.c_[np.eye(2 * steps) - np.kron(np.eye(steps, k=-1), F), -g, g]
    first = np.random.default_rng(0).normal(0, 0.05, (count, 2)) @ F.T
    b, room = np.c_[first, np.zeros((count, 2 * steps - 2))], np.r_[[INF] * (2 * steps - 2), 0, 0]
    lower, upper = np.r_[-room, np.zeros(2 * steps)], np.r_[room, np.ones(2 * steps)]
    return lpx.Problem(np.repeat([0.0, 1.0], 2 * steps), A, b, b, lower, upper)


def _in_other_units(count):
    problem, rng = lpx.random_problem(12, 20, count, family="mixed"), np.random.default_rng(0)
    rows, columns = (10.0 ** rng.uniform(-3, 3, (count, size)) for size in (12, 20))
    A, limits = (
        problem.A * rows[..., None] * columns[:, None],
        (problem.row_lower, problem.row_upper),
    )
    bounds = problem.lower / columns, problem.upper / columns
    return lpx.Problem(problem.c * columns, A, *(side * rows for side in limits), *bounds)


MODELS = {
    "control": lambda count: least_fuel(count, 30),
    "random": lambda count: lpx.random_problem(10, 30, count, family="mixed"),
    "units": _in_other_units,
    "transport": lambda count: transport(MARGINALS["bells"](np.random.default_rng(0), count, 2, 8))[
        0
    ],
    "paths": lambda count: lpx.Problem(**workloads.grid_paths(5, count)),
    "centres": lambda count: lpx.Problem(**workloads.chebyshev_centres(24, 4, count)),
}


def with_x_fixed(problem, solution, share, rng):
    fixed = rng.random(solution.x.shape) < share
    sides = {k: np.where(fixed, solution.x, getattr(problem, k)) for k in ("lower", "upper")}
    return replace(problem, **sides)


def with_optimum_kept(problem, solution, as_bound, rng):
    """A second objective, among the optima of the first. The first's value is a new column."""
    count, (m, n) = len(solution), problem.A.shape[-2:]

    def extended(values, size, last):
        return np.c_[np.broadcast_to(values, (count, size)), np.broadcast_to(last, count)]

    A = np.zeros((count, m + 1, n + 1))
    A[:, :m, :n], A[:, m, :n], A[:, m, n] = problem.A, problem.c, -float(as_bound)
    best, zero = solution.objective, np.zeros(count)
    rows = (zero, zero) if as_bound else (-INF, best)
    # Each variable is pulled towards a finite bound, so that the objective has one too.
    pull = np.where(np.isfinite(problem.lower), 1.0, np.where(np.isfinite(problem.upper), -1.0, 0))
    return lpx.Problem(
        extended(pull * rng.random((count, n)), n, 0.0),
        A,
        extended(problem.row_lower, m, rows[0]),
        extended(problem.row_upper, m, rows[1]),
        extended(problem.lower, n, -INF),
        extended(problem.upper, n, best),
    )


def minimax_trend(first_year, degree, frequency, split=False):
    """In float32. With `split`, each coefficient is a difference of two non-negative ones."""
    f = np.sin(np.linspace(1, frequency, 36))
    V, ones = np.vander(first_year + np.arange(36.0), degree + 1, True), np.ones((36, 1))
    V = np.c_[V, -V] if split else V
    c, A, b = map(
        np.float32, (np.eye(len(V.T) + 1)[-1], np.block([[V, -ones], [-V, -ones]]), np.r_[f, -f])
    )
    return lpx.Problem(c, A, row_upper=b, lower=0.0 if split else -INF)
