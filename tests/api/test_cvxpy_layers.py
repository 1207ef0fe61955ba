"""A CVXPY model as a layer in JAX and in PyTorch."""

import numpy as np
import pytest

import lpx
from tests.support.models import cp, layer_model
from tests.support.needs import need

(PROBLEM, VALUES), X = layer_model()
MODEL, WEIGHTS = lpx.from_cvxpy(PROBLEM), np.array([1.0, -2, 0.5, 3])
SMOOTHING = pytest.mark.parametrize("mu", [None, 0.1], ids=["exact", "smoothed"])


def solve(*values, **options):
    return MODEL.solve(dict(zip(VALUES, values, strict=True)), **options)


def loss(values, weights=WEIGHTS, **options):
    result = solve(*values, **options)
    duals = result[PROBLEM.constraints[0]].sum() + (result[PROBLEM.constraints[1]] @ weights).sum()
    return (result[X] @ weights).sum() + result.objective.sum() + duals


def assert_match_differences(gradients, mu, step=1e-5):
    values, rng = list(VALUES.values()), np.random.default_rng(0)
    options = {"vertex": True} if mu is None else {"mu": mu, "tol": 1e-12}
    for k, gradient in enumerate(gradients):
        direction = rng.normal(size=values[k].shape)
        up, down = (
            loss([*values[:k], values[k] + side * direction, *values[k + 1 :]], **options)
            for side in (step, -step)
        )
        slope = (np.asarray(gradient) * direction).sum()
        assert abs(slope) > 1e-3
        np.testing.assert_allclose(slope, (up - down) / (2 * step), rtol=1e-5)


@SMOOTHING
def test_jax_gradients_match_differences(mu):
    jax = need("jax")
    gradient = jax.jit(jax.grad(lambda values: loss(values, mu=mu)))
    assert_match_differences(gradient(list(VALUES.values())), mu)


@SMOOTHING
def test_torch_gradients_match_differences(mu):
    torch = need("torch")
    values = [torch.tensor(value, requires_grad=True) for value in VALUES.values()]
    loss(values, torch.tensor(WEIGHTS), mu=mu).backward()
    assert_match_differences([value.grad for value in values], mu)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_a_result_comes_out_of_vmap(library):
    module, expected = need(library), solve(*VALUES.values())
    if library == "jax":
        result = module.jit(module.vmap(solve))(*VALUES.values())
    else:
        result = module.vmap(solve)(*map(module.tensor, VALUES.values()))
    for item in (X, *PROBLEM.constraints):
        np.testing.assert_allclose(result[item], expected[item], atol=1e-6)


def test_numpys_values_go_with_a_tensor():
    torch, (cost, *others) = need("torch"), VALUES.values()
    result = solve(torch.tensor(cost, dtype=torch.float32), others[0][0], *others[1:])
    assert result[X].dtype == torch.float32
    np.testing.assert_allclose(result[X], solve(cost, others[0][0], *others[1:])[X], atol=1e-3)


def test_a_traced_value_that_breaks_an_attribute_is_invalid():
    x, weight = cp.Variable(), cp.Parameter(nonneg=True)
    model = lpx.from_cvxpy(cp.Problem(cp.Minimize(weight * cp.abs(x)), [x >= 1, x <= 2]))
    status = need("jax").jit(lambda own: model.solve({weight: own}).status)(np.array([1.0, -1]))
    assert status.tolist() == [lpx.Status.OPTIMAL, lpx.Status.INVALID]
