"""Whole jobs on one sparse model. Each builder gives `lpx.Problem`'s arguments.

A job in BATCHES is one call. One in SEQUENCES stands for a loop whose next LP depends on the last
answer, so its LPs are solved one call at a time. SINGLES are one LP each.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import default_rng
from scipy import optimize, sparse

from bench.data import arrays
from bench.workloads import INF, problem_fields


def _matrix(model):
    entries = model["values"], (model["rows"], model["columns"])
    return sparse.csr_array(entries, tuple(model["shape"]), dtype=float)


def _one_each(places, size):
    """A mask with one row for each place."""
    return np.identity(size, bool)[places]


def _some_of(size, count):
    return _one_each(np.sort(default_rng(0).choice(size, count, replace=False)), size)


class Metabolism(NamedTuple):
    S: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    growth: np.ndarray

    @classmethod
    def named(cls, name):
        model = arrays(name)
        return cls(_matrix(model), model["lower"], model["upper"], model["objective"])

    def wild_type(self):
        """The fluxes of greatest growth."""
        steady = {"A_eq": self.S, "b_eq": np.zeros(self.S.shape[0])}
        return optimize.linprog(-self.growth, **steady, bounds=np.c_[self.lower, self.upper]).x

    def without(self, removed):
        return np.where(removed, 0, self.lower), np.where(removed, 0, self.upper)


def deletions(name, count):
    model = Metabolism.named(name)
    bounds = model.without(_some_of(len(model.growth), count))
    return problem_fields(-model.growth, model.S, (0, 0), bounds)


def variability(name, reactions, share):
    """The least and then the greatest value of each flux, at a share of the best growth."""
    model = Metabolism.named(name)
    directions = np.kron([[1.0], [-1.0]], _some_of(len(model.growth), reactions))
    lower = np.where(model.growth > 0, share * model.wild_type(), model.lower)
    return problem_fields(directions, model.S, (0, 0), (lower, model.upper))


def _with_uptakes(name, shares):
    """The three greatest uptakes are limited to these shares of the wild type's."""
    model = Metabolism.named(name)
    flux, is_exchange = model.wild_type(), (model.S != 0).sum(axis=0) == 1
    uptakes = np.argsort(np.where(is_exchange, flux, 0))[:3]
    lower = np.repeat(model.lower[None], len(shares), axis=0)
    lower[:, uptakes] = shares * flux[uptakes]
    return problem_fields(-model.growth, model.S, (0, 0), (lower, model.upper))


def media(name, count):
    return _with_uptakes(name, default_rng(0).uniform(0.2, 1.2, (count, 3)))


def dynamic_growth(name, steps):
    return _with_uptakes(name, 0.7 + 0.5 * np.cos(np.outer(np.linspace(0, 1, steps), [3, 7, 11])))


def least_adjustment(name, count):
    """Linear MOMA. Variables: each flux's rise, and then its fall, from the wild type's."""
    model = Metabolism.named(name)
    flux = model.wild_type()
    removed = default_rng(0).choice(np.flatnonzero(abs(flux) > 1e-6), count, replace=False)
    least, most = (side - flux for side in model.without(_one_each(removed, len(flux))))
    bounds = np.maximum([np.hstack([least, -most]), np.hstack([most, -least])], 0)
    A, imbalance = sparse.hstack([model.S, -model.S], "csr"), -model.S @ flux
    return problem_fields(np.ones(2 * len(flux)), A, (imbalance, imbalance), bounds)


def _hourly_loads(grid, hours):
    """The rows' limits. The first rows balance the buses."""
    buses = grid["buses_generators_lines"][0]
    factors = np.ones((hours, len(grid["rhs"])))
    daily = 0.85 + 0.12 * np.sin(np.arange(hours)[:, None] * np.pi / 12)
    factors[:, :buses] = daily * default_rng(0).normal(1, 0.02, (hours, buses))
    return factors * grid["rhs"]


def grid_loads(name, hours):
    """DC optimal power flow."""
    grid = arrays(name)
    loads = _hourly_loads(grid, hours)
    return problem_fields(grid["c"], _matrix(grid), (loads, loads), (grid["lower"], grid["upper"]))


def grid_outages(name, count):
    """A line that is out carries nothing, and its flow law no longer holds."""
    grid = arrays(name)
    A, out = _matrix(grid), _some_of(grid["buses_generators_lines"][2], count)
    law, flow = (np.pad(out, ((0, 0), (size - out.shape[1], 0))) for size in A.shape)
    rows = [np.where(law, absent, grid["rhs"]) for absent in (-INF, INF)]
    bounds = [np.where(flow, 0, grid[side]) for side in ("lower", "upper")]
    return problem_fields(grid["c"], A, rows, bounds)


def rolling_dispatch(name, horizon, steps):
    """A moving window of hours. Every tenth bus has a store: its charge, discharge and level."""
    grid = arrays(name)
    network, stores = _matrix(grid), grid["buses_generators_lines"][0] // 10
    (m, n), each = network.shape, sparse.eye_array(stores)
    sites = sparse.csr_array(_one_each(10 * np.arange(stores), m).T, dtype=float)
    hour = sparse.block_array(
        [[network, -sites, sites, None], [None, -0.95 * each, each / 0.95, each]]
    )
    levels = m + np.arange(stores), n + 2 * stores + np.arange(stores)
    from_the_last = sparse.csr_array((-np.ones(stores), levels), hour.shape)
    A = sum(
        sparse.kron(sparse.eye_array(horizon, k=lag), block, "csr")
        for lag, block in ((0, hour), (-1, from_the_last))
    )
    hours = np.pad(_hourly_loads(grid, steps + horizon), ((0, 0), (0, stores)))
    limits = np.stack([hours[start : start + horizon].ravel() for start in range(steps)])
    limits[:, m : m + stores] = 1 + np.cos(np.arange(steps)[:, None] * np.pi / 12)
    of_stores = {"c": [0, 0, 0], "lower": [0, 0, 0], "upper": [0.5, 0.5, 2]}
    c, *bounds = (
        np.tile(np.r_[grid[k], np.repeat(v, stores)], horizon) for k, v in of_stores.items()
    )
    return problem_fields(c, A, (limits, limits), bounds)


def limits_as_rows(name, horizon):
    """One window as PyPSA writes it, with free variables and a row for each of their limits."""
    window = rolling_dispatch(name, horizon, 1)
    identity = sparse.eye_array(len(window["c"]), format="csr")
    lower, upper = (window[side][np.isfinite(window[side])] for side in ("lower", "upper"))
    blocks = [window["A"], *(identity[np.isfinite(window[side])] for side in ("lower", "upper"))]
    loads = window["row_lower"][0]
    rows = (
        np.r_[loads, lower, np.full_like(upper, -INF)],
        np.r_[loads, np.full_like(lower, INF), upper],
    )
    return problem_fields(window["c"], sparse.vstack(blocks, "csr"), rows, (-INF, INF))


def tail_risk(scenarios, assets, targets=None):
    """The least CVaR at 95%. Variables: the weights, the value at risk, and each excess loss.

    With `targets`, a frontier of expected returns, whose last points are out of reach.
    """
    rng = default_rng(0)
    own, market = (rng.standard_t(3, (scenarios, size)) for size in (assets, 1))
    returns = 0.01 * (own + market) + 5e-4
    expected = returns.mean(axis=0)
    losses = [returns, np.ones((scenarios, 1)), sparse.eye_array(scenarios)]
    A = sparse.block_array(
        [losses, [np.vstack([np.ones(assets), expected]), None, None]], format="csr"
    )
    shares = np.linspace(0, 1.05, targets) if targets else np.array(0.5)
    least = np.zeros((*shares.shape, scenarios + 2))
    least[..., -2], least[..., -1] = 1, expected.min() + np.ptp(expected) * shares
    most = np.repeat([INF, 1, INF], [scenarios, 1, 1])
    c, lower = (
        np.repeat(v, [assets, 1, scenarios]) for v in ([0, 1, 20 / scenarios], [0, -INF, 0])
    )
    return problem_fields(c, A, (least, most), (lower, INF))


def median_fit(points, features):
    """As scikit-learn writes it: each coefficient and residual is a difference of two variables."""
    rng = default_rng(0)
    design = np.insert(rng.standard_normal((points, features)), 0, 1.0, axis=1)
    y, each = design.sum(axis=1) + rng.standard_t(3, points), sparse.eye_array(points)
    c = np.repeat([0.0, 1.0], [2 * design.shape[1], 2 * points])
    return problem_fields(c, sparse.hstack([design, -design, each, -each], "csr"), (y, y), (0, INF))


def bell_transport(bins, count, width=0.08):
    """Between histograms whose tails fall below rounding. One row is redundant."""
    places, centres = np.linspace(0, 1, bins), default_rng(0).uniform(0.2, 0.8, (count, 2, 1))
    bells = np.exp(-0.5 * np.square((places - centres) / width))
    masses = (bells / bells.sum(axis=-1, keepdims=True)).reshape(count, 2 * bins)
    each, every = np.identity(bins), np.ones(bins)
    A = sparse.csr_array(np.vstack([np.kron(each, every), np.kron(every, each)]))
    c = np.square(np.subtract.outer(places, places)).ravel()
    return problem_fields(c, A, (masses, masses), (0, INF))


E_COLI = "ecoli_iJO1366"
BATCHES = {
    "ecoli_deletions": partial(deletions, E_COLI, 2583),
    "ecoli_variability_90": partial(variability, E_COLI, 1000, 0.9),
    # COBRApy's default is all of a computed optimum, which may be this much too high.
    "ecoli_variability_100": partial(variability, E_COLI, 1000, 1 + 1e-13),
    "ecoli_media": partial(media, E_COLI, 2048),
    "ecoli_least_adjustment": partial(least_adjustment, E_COLI, 64),
    "yeast_deletions": partial(deletions, "yeast_gem", 1024),
    "human_deletions": partial(deletions, "human_gem", 512),
    "grid_1354_loads": partial(grid_loads, "grid_1354", 512),
    "grid_1354_outages": partial(grid_outages, "grid_1354", 512),
    "tail_risk_frontier": partial(tail_risk, 1000, 20, 64),
    "bell_transport_30": partial(bell_transport, 30, 128),
}
SEQUENCES = {
    "ecoli_dynamic_growth": partial(dynamic_growth, E_COLI, 1000),
    "rolling_dispatch_1h": partial(rolling_dispatch, "grid_118", 1, 1000),
    "rolling_dispatch_6h": partial(rolling_dispatch, "grid_118", 6, 100),
}
# Other models, and other sizes.
OTHER_BATCHES = {
    "yeast_variability_90": partial(variability, "yeast_gem", 250, 0.9),
    "yeast_media": partial(media, "yeast_gem", 512),
    "human_variability_90": partial(variability, "human_gem", 100, 0.9),
    "grid_118_loads": partial(grid_loads, "grid_118", 1536),
    "grid_118_outages": partial(grid_outages, "grid_118", 180),
    "tail_risk_frontier_3000": partial(tail_risk, 3000, 30, 64),
    "bell_transport_50": partial(bell_transport, 50, 128),
}
OTHER_SEQUENCES = {
    "yeast_dynamic_growth": partial(dynamic_growth, "yeast_gem", 1000),
    "rolling_dispatch_18h": partial(rolling_dispatch, "grid_118", 18, 50),
    "rolling_1354_1h": partial(rolling_dispatch, "grid_1354", 1, 300),
}
SINGLES = {
    "tail_risk_2000": partial(tail_risk, 2000, 20),
    "median_fit_4000": partial(median_fit, 4000, 5),
    "limits_as_rows_12h": partial(limits_as_rows, "grid_118", 12),
}
OTHER_SINGLES = {
    "tail_risk_700": partial(tail_risk, 700, 35),
    "tail_risk_6000": partial(tail_risk, 6000, 12),
    "median_fit_1500": partial(median_fit, 1500, 10),
    "median_fit_12000": partial(median_fit, 12_000, 3),
    "limits_as_rows_5h": partial(limits_as_rows, "grid_118", 5),
    "limits_as_rows_36h": partial(limits_as_rows, "grid_118", 36),
}
