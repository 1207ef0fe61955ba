"""The batches that speed is judged on. Each builder gives `lpx.Problem`'s arguments."""

from functools import partial

import numpy as np
from numpy.random import default_rng

from bench.data import arrays

INF = np.inf


def problem_fields(c, A, rows, columns):
    limits = {}
    for prefix, pair, size in (("row_", rows, A.shape[-2]), ("", columns, A.shape[-1])):
        for side, limit in zip(("lower", "upper"), pair, strict=True):
            limits[prefix + side] = np.asarray(limit, float) + np.zeros(size)
    return {"c": c, "A": A, **limits}


def random_standard(m, n, count):
    rng = default_rng(0)
    A = rng.standard_normal((count, m, n))
    inside = rng.uniform(0.1, 1, (count, n, 1))
    prices = rng.standard_normal((count, 1, m))
    b = (A @ inside)[..., 0]
    return problem_fields((prices @ A)[:, 0] + rng.uniform(0.1, 1, (count, n)), A, (b, b), (0, INF))


def _polytopes(rng, batch, facets, dimension):
    """Unit normals and offsets. The last facets are a box's, which keeps each one bounded."""
    normals = np.empty((*batch, facets, dimension))
    cuts = facets - 2 * dimension
    normals[..., :cuts, :] = rng.standard_normal((*batch, cuts, dimension))
    normals[..., cuts:, :] = np.vstack([np.identity(dimension), -np.identity(dimension)])
    lengths = np.sqrt(np.square(normals).sum(-1))
    return normals / lengths[..., None], rng.uniform(0.5, 2, (*batch, facets))


def chebyshev_centres(facets, dimension, count):
    normals, offsets = _polytopes(default_rng(0), (count,), facets, dimension)
    with_radius = np.insert(normals, dimension, 1.0, axis=-1)
    return problem_fields(
        np.r_[np.zeros(dimension), -1.0], with_radius, (-INF, offsets), (-INF, INF)
    )


def support_function(facets, dimension, count):
    rng = default_rng(0)
    normals, offsets = _polytopes(rng, (), facets, dimension)
    return problem_fields(
        rng.standard_normal((count, dimension)), normals, (-INF, offsets), (-INF, INF)
    )


def grid_paths(side, count):
    nodes = side * side
    arcs = [(v, v + 1) for v in range(nodes) if (v + 1) % side]
    arcs += [(v, v + side) for v in range(nodes - side)]
    incidence, net_flow = np.zeros((nodes, len(arcs))), np.zeros(nodes)
    for arc, ends in enumerate(arcs):
        incidence[ends, arc] = 1, -1
    net_flow[[0, -1]] = 1, -1
    lengths = default_rng(0).uniform(0.1, 1, (count, len(arcs)))
    return problem_fields(lengths, incidence, (net_flow, net_flow), (0, INF))


def battery_trading(hours):
    """Variables: charge, discharge and stored energy in each hour."""
    by_zone = arrays("dayahead_prices")["price_eur_mwh"].T
    periods = by_zone.shape[1] // hours
    prices = by_zone[:, : periods * hours].reshape(-1, hours)
    efficiency, hour = 0.95, np.arange(hours)
    balance = np.zeros((hours, 3, hours))
    balance[hour, :, hour] = -efficiency, 1 / efficiency, 1
    balance[hour[1:], 2, hour[:-1]] = -1
    costs = np.kron([1.0, -1.0, 0.0], prices)
    return problem_fields(
        costs, balance.reshape(hours, -1), (0, 0), (0, np.kron([1, 1, 4], np.ones(hours)))
    )


def double_knockouts(count):
    model = arrays("ecoli_core")
    lower, upper = (np.tile(model[side], (count, 1)) for side in ("lower", "upper"))
    reactions = default_rng(0).integers(lower.shape[1], size=(count, 2))
    for bound in (lower, upper):
        np.put_along_axis(bound, reactions, 0, axis=1)
    return problem_fields(-model["objective"], model["S"], (0, 0), (lower, upper))


def hospital_efficiency(count=None):
    """Variables: the share of its inputs that a hospital needs, and its peers' weights."""
    data = arrays("dea_hospitals")
    used, made = data["inputs"][:count], data["outputs"][:count]
    own_column = np.hstack([-used, np.zeros_like(made)])[..., None]
    peers = np.tile(np.vstack([used.T, -made.T]), (len(used), 1, 1))
    limits = np.hstack([np.zeros_like(used), -made])
    c = np.r_[1.0, np.zeros(len(used))]
    return problem_fields(c, np.concatenate([own_column, peers], axis=2), (-INF, limits), (0, INF))


def median_bootstrap(count, households=235):
    data = arrays("engel")
    drawn = default_rng(0).integers(len(data["income"]), size=(count, households))
    design = np.ones((count, 2, households))
    design[:, 1] = data["income"][drawn]
    return problem_fields(-data["foodexp"][drawn], design, (0, 0), (-0.5, 0.5))


def hull_membership(points, dimension, count):
    """No objective. Most of the points lie outside the hull."""
    rng = default_rng(0)
    corners = np.vstack([rng.standard_normal((dimension, points)), np.ones(points)])
    asked = np.insert(1.3 * rng.standard_normal((count, dimension)), dimension, 1.0, axis=1)
    return problem_fields(np.zeros(points), corners, (asked, asked), (0, INF))


def grid_dispatch(count, spread=0.05):
    """Variables: each generator's output, and the angle at each bus but the first."""
    grid = arrays("ieee118")
    buses, lines, units = (len(grid[k]) for k in ("load_mw", "reactance", "capacity_mw"))
    ends, supply = np.zeros((lines, buses)), np.zeros((buses, units))
    ends[np.arange(lines), grid["line_from"]], ends[np.arange(lines), grid["line_to"]] = 1, -1
    supply[grid["generator_bus"], np.arange(units)] = 1
    flows = ends[:, 1:] * (100 / grid["reactance"])[:, None]
    A = np.hstack([np.pad(supply, ((0, lines), (0, 0))), np.vstack([-ends.T @ flows, flows])])
    loads = default_rng(0).normal(1, spread, (count, buses)) * grid["load_mw"]
    ratings = np.broadcast_to(grid["limit_mw"], (count, lines))
    rows = np.hstack([loads, -ratings]), np.hstack([loads, ratings])
    free = np.full(buses - 1, INF)
    columns = np.r_[np.zeros(units), -free], np.r_[grid["capacity_mw"], free]
    return problem_fields(np.pad(grid["cost_per_mwh"], (0, buses - 1)), A, rows, columns)


def generated_efficiency(units, inputs=2, outputs=2):
    """The parts of a `Patched` matrix, and the rest of the problem."""
    rng = default_rng(0)
    used = rng.lognormal(size=(units, inputs))
    made = np.sqrt(used.prod(axis=1, keepdims=True)) * rng.uniform(0.3, 1, (units, outputs))
    base = np.insert(np.vstack([used.T, -made.T]), 0, 0.0, axis=1)
    patch = base, np.arange(inputs), np.zeros(inputs, int), -used
    c, limits = np.r_[1.0, np.zeros(units)], np.hstack([np.zeros_like(used), -made])
    return patch, {"c": c, "row_upper": limits}


def assorted_polytopes(count):
    """`linprog`'s arguments for support points, with shapes that differ from call to call."""
    rng, calls = default_rng(0), []
    for _ in range(count):
        dimension = rng.integers(2, 9)
        normals, offsets = _polytopes(rng, (), 2 * dimension + rng.integers(4, 80), dimension)
        c = rng.standard_normal(dimension)
        calls.append({"c": c, "A_ub": normals, "b_ub": offsets, "bounds": (None, None)})
    return calls


RANDOM = {
    f"random_{m}x{n}": partial(random_standard, m, n, count)
    for m, n, count in [(5, 10, 65536), (10, 30, 16384), (25, 100, 2048), (50, 150, 512)]
}
MAIN = RANDOM | {
    "chebyshev_24x5": partial(chebyshev_centres, 24, 4, 16384),
    "quantile_2x235": partial(median_bootstrap, 2048),
    "dea_4x959": hospital_efficiency,
    "support_60x6": partial(support_function, 60, 6, 16384),
    "shortest_path_25x40": partial(grid_paths, 5, 8192),
    "battery_24x72": partial(battery_trading, 24),
    "knockouts_72x95": partial(double_knockouts, 2048),
    "hull_6x200": partial(hull_membership, 200, 5, 4096),
    "dispatch_304x136": partial(grid_dispatch, 4096),
}
OTHER_SIZES = {
    "random_3x8": partial(random_standard, 3, 8, 65536),
    "random_16x48": partial(random_standard, 16, 48, 4096),
    "random_36x90": partial(random_standard, 36, 90, 1024),
    "chebyshev_50x9": partial(chebyshev_centres, 50, 8, 4096),
    "quantile_2x100": partial(median_bootstrap, 4096, 100),
    "dea_4x301": partial(hospital_efficiency, 300),
    "support_120x10": partial(support_function, 120, 10, 4096),
    "shortest_path_64x112": partial(grid_paths, 8, 2048),
    "battery_48x144": partial(battery_trading, 48),
    "hull_11x500": partial(hull_membership, 500, 10, 1024),
    "dispatch_304x136_wide": partial(grid_dispatch, 2048, spread=0.2),
}
