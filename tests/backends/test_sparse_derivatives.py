"""Derivatives of a large sparse model go through the sparse factor."""

from unittest import mock

import numpy as np
import pytest

import lpx
from bench import job_workloads, textbook_models
from tests.support.needs import need


@pytest.fixture
def jax():
    with (jax := need("jax")).enable_x64(True):
        yield jax
    jax.clear_caches()


@pytest.mark.parametrize("mu", [pytest.param(None, marks=pytest.mark.slow), 0.05])
def test_they_match_the_dense_ones(jax, mu):
    fields, rng = textbook_models.two_stage(22), np.random.default_rng(0)
    (m, n), listed = fields["A"].shape, fields["A"].tocoo()
    weights, patch = rng.standard_normal(n + m), rng.choice(listed.nnz, 20, replace=False)

    def loss(shift, c, entries):
        A = lpx.Patched(fields["A"], listed.row[patch], listed.col[patch], entries)
        problem = lpx.Problem(c, A, fields["row_lower"] + shift, fields["row_upper"] + shift)
        solution = lpx.solve_smoothed(problem, mu) if mu else lpx.solve(problem)
        return solution.x @ weights[:n] + solution.row_dual @ weights[n:]

    def derivatives():
        own = shifts, fields["c"], listed.data[patch]
        first = jax.vmap(jax.grad(loss, (0, 1, 2)), (0, None, None))
        return np.hstack([*sum(jax.jvp(first, own, own), ())])

    shifts = rng.uniform(0, 0.01, (2, m))
    found = derivatives()
    jax.clear_caches()
    with mock.patch("lpx._backends.jax.backend._listed", lambda *_: None):
        expected = derivatives()
    np.testing.assert_allclose(found, expected, atol=1e-7 * abs(expected).max())


def test_a_median_fit_past_the_dense_limit(jax):
    fields = job_workloads.median_fit(4001, 0)

    def intercept(y):
        x = lpx.solve(lpx.Problem(**fields | {"row_lower": y, "row_upper": y})).x
        return x[0] - x[1]

    y = fields["row_lower"]
    np.testing.assert_allclose(jax.grad(intercept)(y), y == np.median(y), atol=1e-9)
