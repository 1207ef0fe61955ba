"""Problems, changes to them, and the finite differences that derivatives must match."""

from functools import cache

import numpy as np

import lpx

RESULTS = ("objective", "x", "row_dual", "reduced_cost")
STEP = 1e-6


def results_of(kind, fields, **options):
    fields = dict(fields)
    mu = fields.pop("mu")
    problem = lpx.Problem(**fields, maximize=True)
    if kind == "smoothed":
        solution = lpx.solve_smoothed(problem, mu, **options)
    else:
        solution = lpx.solve(problem, vertex=kind == "vertex", **options)
    return tuple(getattr(solution, name) for name in RESULTS)


@cache
def case(kind):
    """Data with a shared matrix, a change in all of it, and the results' rate of change."""
    problem, rng = (
        lpx.random_problem(5, 7, 6, family="mixed", shared_matrix=True),
        np.random.default_rng(0),
    )
    fields = {k: v for k, v in vars(problem).items() if isinstance(v, np.ndarray)}
    fields |= {"c": -problem.c, "offset": np.zeros(6), "mu": np.full(6, 0.4)}
    change = {name: rng.standard_normal(values.shape) for name, values in fields.items()}
    for lower, upper in (("lower", "upper"), ("row_lower", "row_upper")):
        change[upper] = np.where(fields[lower] == fields[upper], change[lower], change[upper])
    exact = "smoothed" if kind == "smoothed" else "vertex"
    ahead, behind = (
        results_of(exact, {k: fields[k] + step * change[k] for k in fields})
        for step in (STEP, -STEP)
    )
    return fields, change, [(a - b) / (2 * STEP) for a, b in zip(ahead, behind, strict=True)]


def assert_forward_matches(kind, rates):
    for name, found, expected in zip(RESULTS, rates, case(kind)[2], strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5, err_msg=name)


def weights(kind):
    return tuple(np.random.default_rng(1).standard_normal(rate.shape) for rate in case(kind)[2])


def assert_reverse_matches(kind, gradients):
    _, change, rates = case(kind)
    found = sum(np.vdot(np.asarray(gradients[name]), change[name]) for name in gradients)
    np.testing.assert_allclose(found, sum(map(np.vdot, weights(kind), rates)), rtol=1e-5)
