"""Seeded CVXPY models, in which parameters enter every part."""

from typing import NamedTuple

import numpy as np

from tests.support.needs import need

cp = need("cvxpy")


class Model(NamedTuple):
    problem: object
    # A batch for each parameter.
    values: dict

    def one_by_one(self):
        """CVXPY's problem, solved for each member in turn."""
        for member in zip(*self.values.values(), strict=True):
            for parameter, value in zip(self.values, member, strict=True):
                parameter.value = value
            self.problem.solve(
                solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
            )
            yield self.problem


def random_model(seed, size=6):
    """Its optimum and its constraints' duals are unique, if it has them."""
    rng, n, values = np.random.default_rng(seed), 3 + seed % 3, {}

    def number(*shape, centre=0.0, **attributes):
        """A parameter or a constant, at random."""
        batch = centre + rng.normal(size=shape) * 0.5 + 0.2 * rng.normal(size=(size, *shape))
        batch = np.abs(batch) if attributes else batch
        if rng.random() < 0.4:
            return batch[0]
        parameter = cp.Parameter(shape, **attributes)
        values[parameter] = batch
        return parameter

    kinds = [{}, {"nonneg": True}, {"nonpos": True}, {"bounds": [-1.5, 2 + rng.random(n)]}]
    x, t = cp.Variable(n, **kinds[rng.integers(4)]), cp.Variable()
    kinds = [{}, {"symmetric": True}, {"diag": True}, {"sparsity": ([0, 1, 1], [1, 0, 1])}]
    kind = kinds[rng.integers(4)]
    X, G = cp.Variable((2, 2) if kind else (2, 3), **kind), rng.normal(size=(2, n))
    costs = [
        number(nonneg=True) * cp.norm1(rng.normal(size=(2, n)) @ x - rng.normal(size=2)),
        cp.max(number(3, n) @ x + number(3)),
        cp.sum(cp.abs(X - number(*X.shape))) * 0.37,
        cp.norm_inf(x - number(n)),
        cp.sum_largest(x + number(n), 2),
        cp.sum(cp.pos(t - x)),
    ]
    cost = number(n) @ x + cp.sum(cp.multiply(number(*X.shape), X)) + number() * t + number()
    spare = cp.Variable(2, bounds=[number(2, centre=-2.0), number(2, centre=2.0)])
    cost = cost + rng.normal(size=2) @ spare
    cost = sum((term for term in costs if rng.random() < 0.4), cost)
    choices = [
        number(2, n) @ x <= number(2, centre=1.0),
        number(n) @ x + t == number(),
        G @ x <= number(2, centre=1.0),
        G @ x >= number(2, centre=-1.0),
        2.5 * x[0] <= number(centre=1.0),
        -3 * x[1] == number(),
        x <= number(n, centre=1.0),
        cp.NonNeg(x - number(n, centre=-1.5)),
        number(centre=2.0) * x[2] >= -1,
        cp.norm1(x) <= number(centre=3.0),
        cp.maximum(x[0], t) + X[1, 1] <= number(centre=1.0),
        cp.sum(X, axis=0) + t >= number(X.shape[1], centre=-1.0),
        cp.sum(spare) <= t,
        t <= number(7, centre=2.0),
    ]
    constraints = [constraint for constraint in choices if rng.random() < 0.45]
    if seed % 8:
        limit = 2 + rng.random(X.shape)
        constraints += [
            cp.abs(x) <= 4 + rng.random(n),
            number(*X.shape, centre=3.0) >= X,
            -limit <= X,
            t >= -5.3,
            t <= 5.1,
        ]
    problem = cp.Problem(cp.Maximize(-cost) if seed % 2 else cp.Minimize(cost), constraints)
    used = {parameter.id for parameter in problem.parameters()}
    return Model(problem, {p: batch for p, batch in values.items() if p.id in used})


def layer_model():
    """A parameter in each of the costs, a row's limit, a bound, an equality and the matrix."""
    x, shapes = cp.Variable(4), [(4,), (), (4,), (), (4,)]
    cost, budget, cap, pinned, weights = parameters = [cp.Parameter(shape) for shape in shapes]
    constraints = [weights @ x <= budget, x <= cap, x[3] == pinned, x >= 0, x[0] - x[1] <= 0.2]
    problem = cp.Problem(cp.Maximize(cost @ x - 0.1 * cp.norm1(x[:2] - 0.1)), constraints)
    centres = [3.0, 1, 2, 1], 2.1, [0.9, 1, 0.4, 1], 0.3, [1.0, 1.2, 0.8, 1]
    rng = np.random.default_rng(0)
    values = {
        p: np.multiply(centre, 1 + 0.05 * rng.normal(size=(3, *p.shape)))
        for p, centre in zip(parameters, centres, strict=True)
    }
    return Model(problem, values), x
