"""Small CVXPY models beside CVXPY's own loop, and as layers beside cvxpylayers."""

import os
import warnings
from functools import partial
from itertools import chain

from bench.timing import best_time, report, table, timed, use_one_core

use_one_core()
os.environ.update(JAX_ENABLE_X64="1")

import cvxpy as cp
import jax
import numpy as np
import torch
from cvxpy.reductions.solvers.conic_solvers.moreau_conif import MOREAU
from cvxpylayers.torch import CvxpyLayer

import lpx
from bench.contest import contest, rivals
from bench.peers.forms import each_lp
from tests.support.reference import fields_of

COUNT, LAYER_COUNT, LOOPED = 4096, 256, 64
LAYER_SOLVERS = ("DIFFCP", "MOREAU")
# CVXPY 1.9 would hand Moreau x >= 0 as a cone of its own, which cvxpylayers 1.2 leaves out.
MOREAU.DIR_CONE_KINDS = frozenset()


def battery(rng, hours=24):
    """Prices and loads vary."""
    price, load = cp.Parameter(hours), cp.Parameter(hours)
    charge, discharge, stored = (cp.Variable(hours, nonneg=True) for _ in range(3))
    constraints = [
        stored == cp.hstack([2.0, stored[:-1]]) + 0.95 * charge - discharge / 0.95,
        stored <= 4,
        charge <= 1,
        discharge <= 1,
        charge - discharge >= -load,
    ]
    daily = 1 + 0.5 * np.sin(np.arange(hours) * 2 * np.pi / hours)
    values = {
        price: daily * rng.lognormal(0, 0.2, (COUNT, hours)),
        load: rng.uniform(0.3, 1.5, (COUNT, hours)),
    }
    return cp.Problem(cp.Minimize(price @ (charge - discharge)), constraints), values, charge


def rebalancing(rng, assets=10):
    """A norm and a maximum, which CVXPY rewrites with variables of its own."""
    returns, held, weights = cp.Parameter(assets), cp.Parameter(assets), cp.Variable(assets)
    shocks = rng.normal(0, 0.1, (8, assets))
    gain = returns @ weights - 0.02 * cp.norm1(weights - held) - 0.5 * cp.max(shocks @ weights)
    values = {
        returns: rng.normal(0.05, 0.05, (COUNT, assets)),
        held: rng.dirichlet(np.ones(assets), COUNT),
    }
    constraints = [cp.sum(weights) == 1, weights >= 0, weights <= 0.3]
    return cp.Problem(cp.Maximize(gain), constraints), values, weights


def blending(rng, foods=12, nutrients=6):
    """The whole matrix varies."""
    content, amounts = cp.Parameter((nutrients, foods)), cp.Variable(foods, nonneg=True)
    problem = cp.Problem(cp.Minimize(rng.uniform(1, 2, foods) @ amounts), [content @ amounts >= 1])
    return problem, {content: rng.uniform(0.1, 1, (COUNT, nutrients, foods))}, amounts


def _loop(problem, values, solver, count=LOOPED):
    objectives = []
    for k in range(count):
        for parameter, batch in values.items():
            parameter.value = batch[k]
        objectives.append(problem.solve(solver=solver))
    return objectives


def _solving(problem, values, variable):
    building, model = timed(lambda: lpx.from_cvxpy(problem))
    ours = best_time(lambda: model.solve(values, threads=1)[variable], 8) / COUNT
    loops, objectives = {}, model.solve(values).objective[:LOOPED]
    for solver in (cp.CLARABEL, cp.HIGHS, cp.DAQP, cp.PIQP):
        loop = partial(_loop, problem, values, solver)
        np.testing.assert_allclose(objectives, loop(), 1e-5, 1e-5)
        loops[solver] = best_time(loop) / LOOPED
    solver = min(loops, key=loops.get)
    own = model.problem(values)
    lps = each_lp(fields_of(own) | {"c": -own.c if own.maximize else own.c} | _limits(own))
    peer = contest(lps, {}, rivals())[1]
    theirs = loops[solver], peer.seconds / COUNT
    cells = (
        [name, 1e6 * seconds, seconds / ours]
        for name, seconds in zip((solver, peer.name), theirs, strict=True)
    )
    return [1e3 * building, 1e6 * ours, *chain(*cells)]


def _limits(problem):
    m, n = problem.A.shape[-2:]
    sizes = {"row_lower": m, "row_upper": m, "lower": n, "upper": n}
    return {name: getattr(problem, name) + np.zeros(size) for name, size in sizes.items()}


def _training(problem, values, variable):
    model = lpx.from_cvxpy(problem)
    layers = [CvxpyLayer(problem, list(values), [variable], solver=name) for name in LAYER_SOLVERS]
    arrays = [batch[:LAYER_COUNT] for batch in values.values()]
    target = np.linspace(0, 1, variable.size)

    def ours(*own, **options):
        return model.solve(dict(zip(values, own, strict=True)), threads=1, **options)[variable]

    def in_torch(forward):
        tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
        found = forward(*tensors)
        ((found - torch.tensor(target)) ** 2).sum().backward()
        return found.detach().numpy()

    def loss(*own):
        return ((ours(*own) - target) ** 2).sum()

    in_jax = jax.jit(jax.value_and_grad(loss, range(len(arrays))))
    runs = [
        lambda: in_torch(ours),
        lambda: jax.block_until_ready(in_jax(*arrays)),
        lambda: in_torch(lambda *own: ours(*own, mu=0.01)),
        *(partial(in_torch, lambda *own, layer=layer: layer(*own)[0]) for layer in layers),
    ]
    exact, (value, _), _, *others = (run() for run in runs)
    np.testing.assert_allclose(value, ((exact - target) ** 2).sum(), rtol=1e-6)
    for rough in others:
        assert np.median(np.abs(exact - rough).max(axis=1)) < 1e-2
    times = [1e6 * best_time(run, 3 if run in runs[3:] else 30) / LAYER_COUNT for run in runs]
    return [*times, min(times[3:]) / times[0]]


def _rolling_windows(windows=50, scenarios=1000, assets=20):
    """The least CVaR, with the returns as a parameter. Canonicalising is off both clocks."""
    rng = np.random.default_rng(0)
    own, market = (rng.standard_t(3, (scenarios + 20 * windows, size)) for size in (assets, 1))
    history = 0.01 * (own + market) + 5e-4
    returns, weights = cp.Parameter((scenarios, assets)), cp.Variable(assets, nonneg=True)
    level = cp.Variable()
    risk = level + 20 * cp.sum(cp.pos(-returns @ weights - level)) / scenarios
    problem = cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1])
    values = {returns: np.stack([history[20 * k :][:scenarios] for k in range(windows)])}
    building, model = timed(lambda: lpx.from_cvxpy(problem))
    ours, loops = best_time(lambda: model.solve(values, threads=1)[weights], 8), {}
    for solver in (cp.CLARABEL, cp.HIGHS, cp.PIQP):
        loop = partial(_loop, problem, values, solver, windows)
        np.testing.assert_allclose(model.solve(values).objective, loop(), 1e-5, 1e-6)
        loops[solver] = best_time(loop)
    header = [
        "CVaR over windows",
        "`from_cvxpy`, s",
        "lpx, s",
        "CVXPY with",
        "Its loop, s",
        "Ratio",
    ]
    size = f"{windows} of {scenarios:,} × {assets}"
    return table(header, [[size, building, ours, k, v, v / ours] for k, v in loops.items()])


def main():
    warnings.filterwarnings("ignore", category=RuntimeWarning, module="cvxpy")
    torch.set_num_threads(1)
    models = {f.__name__: f(np.random.default_rng(0)) for f in (battery, rebalancing, blending)}
    solving = table(
        [
            "Model",
            "`from_cvxpy`, ms",
            "lpx",
            "CVXPY's fastest",
            "Its loop",
            "Ratio",
            "Fastest peer",
            "Peer",
            "Ratio",
        ],
        [[name, *_solving(*model)] for name, model in models.items()],
    )
    training = table(
        ["Model", "lpx, PyTorch", "lpx, JAX", "lpx, PyTorch, `mu=0.01`", *LAYER_SOLVERS, "Ratio"],
        [[name, *_training(*model)] for name, model in models.items()],
    )
    report(
        "modelling",
        f"µs per LP.\n\n{solving}\nForward and backward:\n\n{training}\n{_rolling_windows()}",
    )


if __name__ == "__main__":
    main()
