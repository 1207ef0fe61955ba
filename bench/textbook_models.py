"""Textbook models, each of which takes one size. All have an optimum."""

from functools import partial
from itertools import pairwise

import numpy as np
from numpy.random import default_rng
from scipy import sparse

from bench import job_workloads
from bench.workloads import INF, problem_fields

_eye = partial(sparse.eye_array, format="csr")


def _fields(c, blocks, rows, columns=(0, INF)):
    blocks = [[None if b is None else sparse.csr_array(b) for b in line] for line in blocks]
    A = sparse.block_array(blocks, format="csr", dtype=float)
    A.eliminate_zeros()
    return problem_fields(np.asarray(c, float), A, rows, columns)


def _each(count, block):
    return sparse.kron(_eye(count), block, "csr")


def _all(count, block):
    return sparse.kron(np.ones((1, count)), block, "csr")


def _differences(count):
    return _eye(count - 1, count, k=1) - _eye(count - 1, count)


def _grid_edges(side):
    """A row for each."""
    return sparse.vstack([_each(side, step := _differences(side)), sparse.kron(step, _eye(side))])


def two_stage(scenarios, plants=10, markets=5):
    """Capacities are bought first. Each scenario then ships to its markets, or pays a penalty."""
    rng = default_rng(0)
    demand = rng.lognormal(2, 0.4, scenarios * markets)
    shipping = np.tile(rng.uniform(1, 4, plants * markets), scenarios)
    c = np.r_[rng.uniform(2, 3, plants), np.r_[shipping, 30 + 0 * demand] / scenarios]
    blocks = [
        [-_all(scenarios, _eye(plants)).T, _each(scenarios * plants, np.ones((1, markets))), None],
        [None, _each(scenarios, _all(plants, _eye(markets))), _eye(len(demand))],
    ]
    none = np.zeros(scenarios * plants)
    return _fields(c, blocks, (np.r_[none - INF, demand], np.r_[none, demand]))


def chebyshev_fit(points, features=20):
    rng, ones = default_rng(0), np.ones((points, 1))
    X = rng.standard_normal((points, features))
    y = X.sum(axis=1) + rng.uniform(-1, 1, points)
    return _fields(
        _eye(features + 1).toarray()[-1], [[X, ones], [-X, ones]], (np.r_[y, -y], INF), (-INF, INF)
    )


def support_vectors(points, features=30):
    """With the weights' 1-norm."""
    rng = default_rng(0)
    X = rng.standard_normal((points, features))
    label = np.sign(X[:, :5].sum(axis=1) + rng.standard_normal(points))[:, None]
    c, lower = (np.repeat(v, [2 * features, 1, points]) for v in ([1, 0, 0.1], [0, -INF, 0]))
    return _fields(c, [[label * X, -label * X, label, _eye(points)]], (1, INF), (lower, INF))


def commodity_flows(side, commodities=8):
    """On a grid, whose arcs they share."""
    rng, nodes = default_rng(0), side * side
    arcs = sparse.hstack([edges := _grid_edges(side).T, -edges])
    supply, count = np.zeros((commodities, nodes)), arcs.shape[1]
    for own in supply:
        own[rng.choice(nodes, 2, replace=False)] = 1, -1
    blocks = [[_each(commodities, arcs)], [_all(commodities, _eye(count))]]
    rows = (np.r_[supply.ravel(), v] for v in (np.full(count, -INF), rng.uniform(0.8, 1.2, count)))
    return _fields(np.tile(rng.uniform(1, 2, count), commodities), blocks, tuple(rows))


def markov_decisions(side, discount=0.95):
    """The values of a grid world's states, where each of four moves may go astray."""
    rng, states = default_rng(0), side * side
    steps = [_eye(side)[np.clip(np.arange(side) + k, 0, side - 1)] for k in (-1, 1)]
    moves = [sparse.kron(*pair) for own in steps for pair in ((own, _eye(side)), (_eye(side), own))]
    blocks = [[_eye(states) - discount * (0.8 * move + 0.05 * sum(moves))] for move in moves]
    return _fields(np.ones(states), blocks, (rng.normal(0, 1, 4 * states), INF), (-INF, INF))


def battery(hours):
    """Variables: charge, discharge, level, and the peak that is drawn, which has a price."""
    rng, each = default_rng(0), _eye(hours)
    price = (1 + 0.5 * np.sin(np.arange(hours) * np.pi / 12)) * rng.lognormal(0, 0.2, hours)
    load, none = rng.uniform(0.3, 1.5, hours), np.zeros(hours)
    blocks = [
        [-0.95 * each, each / 0.95, each - _eye(hours, k=-1), None],
        [each, -each, None, -np.ones((hours, 1))],
    ]
    upper = np.repeat([1, 4, INF], [2 * hours, hours, 1])
    rows = np.r_[none, none - INF], np.r_[none, -load]
    return _fields(np.r_[price, -price, none, 0.02 * hours], blocks, rows, (0, upper))


def bound_tightening(width, inputs=30, layers=2):
    """The least and greatest input of each last neuron of a network, by the triangle relaxation."""
    rng, sizes = default_rng(0), [inputs, *[width] * (layers + 1)]
    *hidden, last = (rng.standard_normal((b, a)) / a**0.5 for a, b in pairwise(sizes))
    lower, upper, blocks, rows = [-np.ones(inputs)], [np.ones(inputs)], [], []
    for k, W in enumerate(hidden):
        middle, radius = W @ (upper[-1] + lower[-1]) / 2, abs(W) @ (upper[-1] - lower[-1]) / 2
        low, high = np.minimum(middle - radius, -1e-3), np.maximum(middle + radius, 1e-3)
        slope = high / (high - low)
        for weights in (W, slope[:, None] * W):
            blocks.append([*[None] * k, -weights, _eye(width), *[None] * (layers - 1 - k)])
        rows += [(0 * low, INF + low), (low - INF, -slope * low)]
        lower, upper = [*lower, 0 * low], [*upper, high]
    c = np.pad(np.r_[last[:32], -last[:32]], ((0, 0), (sum(sizes[:-2]), 0)))
    return _fields(c, blocks, np.hstack(rows), (np.hstack(lower), np.hstack(upper)))


def transport(points):
    rng = default_rng(0)
    c = np.square(rng.random((points, 1, 2)) - rng.random((points, 2))).sum(axis=-1).ravel()
    masses = rng.dirichlet(np.full(points, 5), 2).ravel()
    blocks = [[_each(points, np.ones((1, points)))], [_all(points, _eye(points))]]
    return _fields(c, blocks, (masses, masses))


def set_cover(items):
    rng, sets = default_rng(0), 5 * items
    members = np.r_[np.arange(items), rng.integers(0, items, 5 * sets - items)]
    A = sparse.csr_array((np.ones(5 * sets), (members, np.arange(5 * sets) % sets))).sign()
    return _fields(rng.uniform(1, 100, sets).round(), [[A]], (1, INF), (0, 1))


def facility_location(clients, sites=25):
    rng, count = default_rng(0), clients * sites
    distance = np.linalg.norm(rng.random((clients, 1, 2)) - rng.random((sites, 2)), axis=-1)
    blocks = [
        [_each(clients, np.ones((1, sites))), None],
        [_eye(count), -_all(clients, _eye(sites)).T],
    ]
    rows = (np.repeat([1, limit], [clients, count]) for limit in (-INF, 0))
    c = np.r_[distance.ravel(), rng.uniform(0.01, 0.03, sites) * clients]
    return _fields(c, blocks, tuple(rows), (0, 1))


def production_plan(periods, products=20, machines=4):
    """Variables: production, stock and backlog."""
    rng, count = default_rng(0), periods * products
    demand, hours = rng.poisson(10, count), rng.uniform(0.5, 2, (machines, products))
    carried = _eye(count, k=-products) - _eye(count)
    blocks = [[_eye(count), carried, -carried], [_each(periods, hours), None, None]]
    capacity = np.tile(10.2 * hours.sum(axis=1), periods)
    c = np.r_[rng.uniform(1, 2, count), np.repeat([0.1, 3], count)]
    return _fields(c, blocks, (np.r_[demand, capacity - INF], np.r_[demand, capacity]))


def image_denoising(side):
    """Total variation, with a fit in the 1-norm. Each term is a difference of two variables."""
    D, pixels = _grid_edges(side), side * side
    image = np.tri(side).ravel() + default_rng(0).normal(0, 0.3, pixels)
    edges, b = _eye(D.shape[0]), -D @ image
    c = np.repeat([1, 0.7], [2 * pixels, 2 * len(b)])
    return _fields(c, [[D, -D, edges, -edges]], (b, b))


def basis_pursuit(measurements):
    rng = default_rng(0)
    A = rng.standard_normal((measurements, 3 * measurements))
    b = A[:, : measurements // 5].sum(axis=1)
    return _fields(np.ones(6 * measurements), [[A, -A]], (b, b))


def out_of_reach(fields, optimum):
    """With a row that asks for a better objective than there is."""
    c = np.atleast_2d(fields["c"])[0]
    limits = {"row_lower": -INF, "row_upper": optimum - 0.05 * (abs(optimum) + 0.1)}
    more = {name: np.append(fields[name], limit) for name, limit in limits.items()}
    return fields | more | {"c": c, "A": sparse.vstack([fields["A"], c[None]], "csr")}


# Each with the sizes of its sweep. From the first to the last, the model grows a hundredfold or so.
MODELS = {
    "two_stage": (two_stage, (10, 30, 100, 300, 1000)),
    "chebyshev_fit": (chebyshev_fit, (100, 300, 1000, 3000, 10_000)),
    "support_vectors": (support_vectors, (100, 300, 1000, 3000, 10_000)),
    "tail_risk": (partial(job_workloads.tail_risk, assets=20), (200, 600, 2000, 6000, 20_000)),
    "median_fit": (
        partial(job_workloads.median_fit, features=5),
        (400, 1200, 4000, 12_000, 40_000),
    ),
    "commodity_flows": (commodity_flows, (6, 8, 12, 20, 30)),
    "markov_decisions": (markov_decisions, (6, 11, 20, 35, 60)),
    "battery": (battery, (88, 264, 876, 2628, 8760)),
    "bound_tightening": (bound_tightening, (20, 40, 60, 85, 120)),
    "transport": (transport, (20, 35, 60, 110, 200)),
    "set_cover": (set_cover, (50, 150, 500, 1500, 3000)),
    "facility_location": (facility_location, (10, 30, 100, 300, 1000)),
    "production_plan": (production_plan, (5, 15, 50, 150, 500)),
    "image_denoising": (image_denoising, (8, 14, 25, 45, 80)),
    "basis_pursuit": (basis_pursuit, (20, 35, 60, 110, 200)),
}
