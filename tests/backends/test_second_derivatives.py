"""Second derivatives in JAX and PyTorch, in every order of modes, and gradients near degeneracy."""

from functools import partial
from itertools import product

import numpy as np
import pytest

import lpx
from tests.support import derivative_cases as cases
from tests.support.needs import need

MODES = list(product(["jacfwd", "jacrev"], repeat=2))


@pytest.fixture(params=["torch", "jax"])
def library(request):
    """Its transformations, and its arrays."""
    if request.param == "torch":
        return need("torch").func, need("torch").tensor
    return need("jax"), need("jax.numpy").asarray


def hessian(transforms, modes, function):
    return getattr(transforms, modes[0])(getattr(transforms, modes[1])(function))


def softmin(c, mu=0.5):
    return lpx.solve_smoothed(lpx.Problem(c, [[1, 1, 1]], 1, 1), mu)


@pytest.mark.parametrize("modes", MODES, ids="-".join)
def test_a_softmax(library, modes):
    (transforms, array), c = library, np.array([0.3, -0.2, 0.7])
    p = np.exp(-c / 0.5) / np.exp(-c / 0.5).sum()
    covariance, away = np.diag(p) - np.outer(p, p), np.eye(3)[0] - p

    def both(c):
        solution = softmin(c)
        return solution.objective + 3 * solution.x[0]

    expected = -covariance / 0.5 + 3 * p[0] * (np.outer(away, away) - covariance) / 0.25
    np.testing.assert_allclose(hessian(transforms, modes, both)(array(c)), expected, atol=1e-7)


@pytest.mark.parametrize("size", [1.0, 1e25])
def test_a_free_row_and_a_failed_lp_leave_smoothed_gradients_alone(library, size):
    transforms, array = library
    A, c = np.array([[1, 1, 1], [size, -size, 0]]), np.array([[0.3, -0.2, 0.7], [np.nan, 0, 0]])
    limits, upper = np.array([[1, -np.inf], [1, np.inf]]), np.array([0.6, 0.9, np.inf])

    def gradients(count):
        def loss(c, upper):
            problem = lpx.Problem(c, array(A[:count]), *array(limits[:, :count]), upper=upper)
            solution = lpx.solve_smoothed(problem, 0.01)
            return solution.x[0, 1] + solution.objective[0]

        return transforms.grad(loss, (0, 1))(array(c[:count]), array(upper))

    (by_costs, by_bounds), (plain_costs, plain_bounds) = gradients(2), gradients(1)
    np.testing.assert_allclose(by_costs, [np.asarray(plain_costs[0]), np.zeros(3)], atol=1e-7)
    np.testing.assert_allclose(by_bounds, plain_bounds, atol=1e-7)


@pytest.mark.parametrize("mu", [0, 0.5])
def test_a_gradient_by_one_input_is_the_same_as_among_all(mu):
    torch, problem = need("torch"), lpx.random_problem(3, 6, 2, family="boxed", shared_matrix=True)
    data = {k: getattr(problem, k) for k in ("c", "A", "row_lower", "row_upper", "lower", "upper")}
    data |= {"offset": 1.0, "patch": problem.A[0, :2] + [[0], [0.01]]} | ({"mu": mu} if mu else {})

    def gradients(names):
        given = {k: torch.tensor(np.array(v), requires_grad=k in names) for k, v in data.items()}
        own = dict(given)
        own["A"] = lpx.Patched(own["A"], [0, 0], [0, 1], own.pop("patch"))
        solve = partial(lpx.solve_smoothed, mu=own.pop("mu")) if mu else lpx.solve
        solution = solve(lpx.Problem(**own))
        loss = (solution.x**2).sum() + solution.objective.sum() + solution.row_dual.sum()
        return torch.autograd.grad(loss, [given[name] for name in names])

    for name, expected in zip(data, gradients([*data]), strict=True):
        np.testing.assert_allclose(gradients([name])[0], expected, atol=1e-10, err_msg=name)


def test_a_bound_that_is_zero_is_not_taken_for_a_constant():
    torch = need("torch")
    c = torch.tensor([0.3, -0.2, 0.7], dtype=torch.float64, requires_grad=True)

    def slope(lower):
        solution = lpx.solve_smoothed(lpx.Problem(c, [[1, 1, 1]], 1, 1, lower, 0.8), 0.5, tol=1e-13)
        return torch.autograd.grad(solution.x[0], c, create_graph=True)[0][0]

    lower, step = torch.zeros_like(c, requires_grad=True), 1e-4 * torch.eye(3, dtype=c.dtype)
    expected = [(slope(own) - slope(-own)).item() / 2e-4 for own in step]
    np.testing.assert_allclose(torch.autograd.grad(slope(lower), lower)[0], expected, atol=1e-6)


def test_a_gradient_penalty_by_autograd():
    torch = need("torch")
    c = torch.tensor([0.3, -0.2, 0.7], dtype=torch.float64, requires_grad=True)
    found = []
    for share in (lambda c: softmin(c).x[0], lambda c: torch.softmax(-c / 0.5, 0)[0]):
        (slope,) = torch.autograd.grad(share(c), c, create_graph=True)
        found += torch.autograd.grad((slope**2).sum(), c)
    np.testing.assert_allclose(*found, atol=1e-7)


@pytest.mark.parametrize("modes", MODES, ids="-".join)
@pytest.mark.parametrize("kind", ["smoothed", "plain"])
def test_by_all_the_data_with_every_kind_of_bound(library, kind, modes):
    (transforms, array), (fields, change, _) = library, cases.case(kind)

    def weighted(convert, t):
        finite = {k: convert(np.isfinite(fields[k]) * change[k]) for k in fields}
        results = cases.results_of(kind, {k: convert(fields[k]) + t * finite[k] for k in fields})
        return sum(
            (v * convert(w)).sum() for v, w in zip(results, cases.weights(kind), strict=True)
        )

    slope = transforms.jacfwd(partial(weighted, array))
    expected = (slope(array(np.float64(1e-5))) - slope(array(np.float64(-1e-5)))) / 2e-5
    found = hessian(transforms, modes, partial(weighted, array))(array(np.float64(0)))
    assert abs(expected) > 1
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("extreme", ["largest", "smallest"])
def test_an_extreme_is_a_constant_since_its_derivative_can_be_nan(extreme):
    jax, vector = need("jax"), np.array([[1.0, 3.0, 2.0]])
    from lpx._backends.jax.backend import _DerivativeOps

    value, rate = jax.jvp(getattr(_DerivativeOps(vector.dtype), extreme), [vector], [vector])
    assert (value.item(), rate.item()) == ({"largest": 3, "smallest": 1}[extreme], 0)


def test_where_a_reduced_cost_is_exactly_zero(library):
    """x is a logistic function of c, whose second derivative by c and the bound is -1/4."""
    transforms, array = library

    def x(t):
        return lpx.solve_smoothed(lpx.Problem(t[:1], [[0]], upper=t[1:]), 1.0).x[0]

    found = hessian(transforms, ("jacrev", "jacrev"), x)(array(np.array([0.0, 1.0])))
    np.testing.assert_allclose(found, [[0, -0.25], [-0.25, 0]], atol=1e-9)


@pytest.mark.parametrize(("dtype", "tol"), [(np.float32, None), (np.float64, 1e-3)])
def test_gradients_through_transport_plans_with_small_masses(library, dtype, tol):
    (transforms, array), rng, size = library, np.random.default_rng(0), 20
    each, every = np.identity(size), np.ones(size)
    A = np.vstack([np.kron(each, every), np.kron(every, each)])
    c, weights = rng.random((2, 128, size * size)).astype(np.float32)
    masses = np.exp(rng.standard_normal((128, 2, size)))
    masses = (masses / masses.sum(axis=-1, keepdims=True)).reshape(128, -1)

    def gradient(dtype, **options):
        def loss(b):
            costs, matrix, own = (array(v.astype(dtype)) for v in (c, A, weights))
            return (lpx.solve(lpx.Problem(costs, matrix, b, b), **options).x * own).sum()

        slopes = np.asarray(transforms.grad(loss)(array(masses.astype(dtype)))).reshape(128, 2, -1)
        # Only changes that keep each histogram's total are possible.
        return (slopes - slopes.mean(axis=-1, keepdims=True)).reshape(128, -1)

    exact, found = gradient(np.float64, vertex=True), gradient(dtype, tol=tol)
    assert (np.linalg.norm(found - exact, axis=1) < 0.01 * np.linalg.norm(exact, axis=1)).all()
