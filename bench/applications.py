"""Smoothing, quantile regression, the indicator and `locate_vertex`, beside their peers."""

import os
import warnings
from functools import partial

from bench.timing import best_time, report, table, use_one_core

use_one_core()
os.environ.update(JAX_ENABLE_X64="1")

import cvxpy as cp
import jax
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer
from sklearn.linear_model import QuantileRegressor
from statsmodels.regression.quantile_regression import QuantReg

import lpx
from bench import workloads
from bench.contest import contest, rivals
from bench.modelling import LAYER_SOLVERS
from bench.peers.forms import each_lp

MU, COUNT, LOOPED = 0.1, 1024, 64


def _row(title, ours, peers):
    """Times are per problem."""
    name = min(peers, key=peers.get)
    return [title, 1e6 * ours, name, 1e6 * peers[name], peers[name] / ours]


def _smoothing(m, n):
    """One matrix, as in a layer. The loss is differentiated by the costs."""
    rng = np.random.default_rng(0)
    A, costs = rng.standard_normal((m, n)), rng.uniform(0.1, 1, (COUNT, n))
    b, target = A @ rng.uniform(0.1, 1, n), np.linspace(0, 1, n)

    def ours(c):
        own, rhs = (torch.tensor(A), torch.tensor(b)) if torch.is_tensor(c) else (A, b)
        return lpx.solve_smoothed(lpx.Problem(c, own, rhs, rhs), MU, threads=1).x

    def in_torch(forward, count):
        c = torch.tensor(costs[:count], requires_grad=True)
        ((forward(c) - torch.tensor(target)) ** 2).sum().backward()
        return c.grad.numpy()

    x, c, peers = cp.Variable(n), cp.Parameter(n), {}
    problem = cp.Problem(cp.Minimize(c @ x - MU * cp.sum(cp.entr(x))), [A @ x == b])
    gradient = in_torch(ours, COUNT)
    for solver in LAYER_SOLVERS:
        layer = CvxpyLayer(problem, [c], [x], solver=solver)
        run = partial(in_torch, lambda c, layer=layer: layer(c)[0], LOOPED)
        # The peers' gradients are rough here, so only their solutions are checked.
        found = layer(torch.tensor(costs[:LOOPED]))[0].detach().numpy()
        assert np.median(np.abs(found - ours(costs[:LOOPED])).max(axis=1)) < 1e-2
        peers[f"cvxpylayers, {solver}"] = best_time(run) / LOOPED
    in_jax = jax.jit(jax.grad(lambda c: ((ours(c) - target) ** 2).sum()))
    np.testing.assert_allclose(in_jax(costs), gradient, rtol=1e-6, atol=1e-6)
    runs = {"JAX": lambda: in_jax(costs).block_until_ready()}
    runs["PyTorch"] = partial(in_torch, ours, COUNT)
    title = f"`solve_smoothed` and its gradient, {m} × {n}"
    return [_row(f"{title}, {k}", best_time(run, 20) / COUNT, peers) for k, run in runs.items()]


def _quantiles(points, features, quantile=0.75):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((COUNT, points, features))
    y = X.sum(axis=2) + rng.standard_t(3, (COUNT, points))

    def loss(coef):
        residuals = y[:LOOPED] - np.einsum("kpf,kf->kp", X[:LOOPED], coef[:LOOPED])
        return np.maximum(quantile * residuals, (quantile - 1) * residuals).sum(axis=1)

    def ours():
        return lpx.quantile_regression(X, y, quantile, threads=1).coef

    regressor = QuantileRegressor(quantile=quantile, alpha=0, fit_intercept=False)
    fits = {
        "scikit-learn": lambda k: regressor.fit(X[k], y[k]).coef_,
        "statsmodels": lambda k: QuantReg(y[k], X[k]).fit(quantile).params,
    }
    peers = {}
    for name, fit in fits.items():

        def loop(fit=fit):
            return np.array([fit(k) for k in range(LOOPED)])

        # statsmodels only approximates the fit.
        excess = loss(loop()) / loss(ours()) - 1
        assert excess.min() > -1e-8 and excess.max() < 1e-3
        peers[name] = best_time(loop) / LOOPED
    return _row(f"`quantile_regression`, {points} × {features}", best_time(ours, 12) / COUNT, peers)


def _vertices(m, n, steps=4):
    """From a rough answer. No peer takes one, so `locate_vertex`'s peers start from nothing."""
    fields = workloads.random_standard(m, n, COUNT)
    problem, A = lpx.Problem(**fields), fields["A"]
    exact = lpx.solve(problem, vertex=True)
    rough = exact.x + np.random.default_rng(0).uniform(0, 1e-3, exact.x.shape)

    def by_qr():
        q = rough
        for _ in range(steps):
            q = (np.linalg.qr(q[..., None] * A.mT)[0] ** 2).sum(axis=2)
        return q

    indicator = partial(lpx.indicator, A, rough, steps, threads=1)
    locate = partial(lpx.locate_vertex, problem, rough, threads=1)
    assert np.median(np.abs(indicator() - by_qr()).max(axis=1)) < 1e-9
    np.testing.assert_allclose(locate().objective, exact.objective, rtol=1e-8)
    peer, qr = contest(each_lp(fields), {}, rivals())[1], best_time(by_qr) / COUNT
    return [
        _row(f"`indicator`, {m} × {n}", best_time(indicator, 20) / COUNT, {"NumPy's QR": qr}),
        _row(
            f"`locate_vertex`, {m} × {n}",
            best_time(locate, 20) / COUNT,
            {peer.name: peer.seconds / COUNT},
        ),
    ]


def main():
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    rows = [*_smoothing(10, 30), _quantiles(200, 3), _quantiles(1000, 10), *_vertices(10, 30)]
    report("applications", table(["Task", "lpx, µs", "Fastest peer", "Peer, µs", "Ratio"], rows))


if __name__ == "__main__":
    main()
