"""The papers' test problems, from the generators that they describe."""

from itertools import combinations

import numpy as np
from numpy.random import default_rng

import lpx


def _times(A, x):
    return (A @ x[..., None])[..., 0]


def l1_fit(design, observed):
    """Coleman and Li's problem (1) with c = 0: the dual of a least-absolute-deviations fit."""
    return lpx.Problem(observed, design, 0, 0, -1, 1)


def polynomial_fit(function, terms, intervals):
    z = np.linspace(0, 1, intervals + 1)
    return l1_fit(np.vander(z, terms, increasing=True).T, function(z)[None])


def random_l1(m, n, count):
    rng = default_rng([m, n])
    return l1_fit(rng.random((count, m, n)), rng.random((count, n)))


def centred_boxed(m, n, count):
    rng = default_rng([m, n])
    A = rng.uniform(-1, 1, (count, m, n))
    b = _times(A, rng.uniform(-0.5, 0.5, (count, n)))
    return lpx.Problem(rng.uniform(-1, 1, (count, n)), A, b, b, -1, 1)


def coleman_li_lp(m, n, count):
    """Uniform data, with columns' signs and upper bounds adjusted around a least-squares point."""
    rng = default_rng([m, n])
    A, b, (c, upper) = rng.random((count, m, n)), rng.random((count, m)), rng.random((2, count, n))
    x = _times(np.linalg.pinv(A), b)
    return lpx.Problem(c, A * np.sign(x)[:, None, :], b, b, 0, np.maximum(2 * np.abs(x), upper))


def near_vertices(m, n, distance, count):
    """Tapia and Zhang's matrices, points, and the vertices at that distance from them."""
    rng = default_rng([m, n])
    A, vertex = rng.standard_normal((count, m, n)), np.zeros((count, n))
    vertex[:, :m] = rng.uniform(1, 2, (count, m))
    away = rng.standard_normal((count, n))
    return A, vertex + distance * away / np.linalg.norm(away, axis=1, keepdims=True), vertex


def fang_tsao(m, n, count, bound=1e4):
    """m - 1 random cuts of the cube's diagonal, and Σ x <= bound, each with its slack.

    That the slacks cost nothing is inferred: the paper says that all costs are random.
    """
    rng = default_rng([m, n])
    normals = rng.uniform(-1, 1, (count, m - 1, n - m))
    diagonal = normals.sum(axis=-1)
    b = rng.random((count, m - 1)) * diagonal
    A = np.zeros((count, m, n))
    A[:, :-1, : n - m] = normals
    A[:, :-1, n - m : -1] = np.sign(b - diagonal / 2)[..., None] * np.identity(m - 1)
    A[:, -1] = 1
    b = np.c_[b, np.full(count, bound)]
    return lpx.Problem(rng.random((count, n)) * (np.arange(n) < n - m), A, b, b)


def dax(m, count, degenerate=False, n=20, equalities=5):
    """The vector of ones is feasible. A degenerate problem also has each pair's sum."""
    rng = default_rng([m, degenerate])
    E, rows = rng.uniform(-1, 1, (count, equalities, n)), rng.uniform(-1, 1, (count, m, n + 1))
    rows *= np.sign(rows[..., :n].sum(axis=-1) - rows[..., n])[..., None]
    if degenerate:
        sums = [rows[:, i] + rows[:, j] for i, j in combinations(range(m), 2)]
        rows = np.concatenate([rows, np.stack(sums, axis=1)], axis=1)
    A, b = np.concatenate([E, rows[..., :n]], axis=1), E.sum(axis=-1)
    row_upper = np.c_[b, np.full(rows.shape[:2], np.inf)]
    return lpx.Problem(
        rng.uniform(-1, 1, (count, n)), A, np.c_[b, rows[..., n]], row_upper, -10, 10
    )
