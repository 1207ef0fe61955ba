from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import lpx
from lpx._backends.registry import choose_backend
from lpx._core.program import Batch
from tests.support import derivative_cases as cases
from tests.support.needs import need

torch = need("torch")
KINDS = ["plain", "vertex", "smoothed"]


def tensors(arrays):
    return {name: torch.tensor(values) for name, values in arrays.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_forward_derivatives(kind):
    fields, change, _ = cases.case(kind)
    rates = torch.func.jvp(partial(cases.results_of, kind), (tensors(fields),), (tensors(change),))
    cases.assert_forward_matches(kind, rates[1])


@pytest.mark.parametrize("kind", KINDS)
def test_reverse_derivatives(kind):
    fields = {k: v.requires_grad_() for k, v in tensors(cases.case(kind)[0]).items()}
    torch.autograd.backward(
        cases.results_of(kind, fields), list(map(torch.tensor, cases.weights(kind)))
    )
    cases.assert_reverse_matches(kind, {k: v.grad for k, v in fields.items() if v.grad is not None})


def test_a_failed_member_poisons_no_shared_parameter():
    A = torch.tensor([[1.0, 2.0]], requires_grad=True)
    c = torch.tensor([[1.0, 1], [-1, 1], [np.nan, 1]])
    (lpx.solve(lpx.Problem(c, A, 4), vertex=True).x ** 2).sum().backward()
    np.testing.assert_allclose(A.grad, [[0, -4]], atol=1e-4)


def test_vmap():
    problem = lpx.random_problem(3, 5, 4, backend="torch")
    solve = torch.func.vmap(lambda c, A, b: lpx.solve(lpx.Problem(c, A, b, b)))
    np.testing.assert_allclose(
        solve(problem.c, problem.A, problem.row_lower).objective, lpx.solve(problem).objective
    )


@pytest.mark.parametrize("engine", ["auto", "array"])
def test_autocast_and_coarse_products_are_kept_out(engine):
    problem = lpx.random_problem(16, 40, 64, dtype="float32", backend="torch", shared_matrix=True)

    def gradient():
        b = problem.row_lower.clone().requires_grad_()
        solution = lpx.solve(replace(problem, row_lower=b, row_upper=b), engine=engine)
        assert solution.success.all()
        return solution.x.sum(), b

    expected = torch.autograd.grad(*gradient())[0]
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu", torch.bfloat16):
            found = gradient()
        errors = (torch.autograd.grad(*found)[0] - expected).abs().amax(1)
    finally:
        torch.set_float32_matmul_precision("highest")
    assert errors.median() < 1e-3 * expected.abs().median()


def test_no_float64_reaches_a_float32_device():
    class Refusing(torch.utils._python_dispatch.TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            assert all(getattr(v, "dtype", None) != torch.float64 for v in (result, *args)), (
                function
            )
            return result

    c, A = torch.tensor([1.0, 2]), torch.tensor([[1.0, 1]])
    with Refusing():
        assert lpx.solve(lpx.Problem(c, A, 1, upper=[2, 2], offset=1), engine="array").success
        assert lpx.solve_smoothed(lpx.Problem(c, A, 1), 0.1, engine="array").success
        assert lpx.linprog(c, -A, [-1], bounds=(0, 2), engine="array").success
        assert lpx.quantile_regression(A.T, c, 0.3, intercept=True, engine="array").success


def test_a_gpus_chunks_follow_its_memory(monkeypatch):
    for name, value in {
        "mem_get_info": (1 << 34, 0),
        "memory_reserved": 0,
        "memory_allocated": 0,
    }.items():
        monkeypatch.setattr(torch.cuda, name, lambda _, value=value: value)
    A = SimpleNamespace(shape=(10, 30), device=torch.device("cuda"))
    assert choose_backend("torch").chunk_size(Batch((1,), torch.float64, {"A": A}, {})) == 65_535


def _doors():
    problem = lpx.random_problem(3, 5, 4, backend="torch")
    c, A, b = problem.c, problem.A, problem.row_lower
    return {
        "solve": (lambda A, c, b: lpx.solve(lpx.Problem(c, A, b, b)).x[..., :4], A, c, b),
        "linprog": (lambda b, c, A: lpx.linprog(c, A_eq=A, b_eq=b).x[..., :4], b, c, A),
        "regression": (
            lambda y, X, q: lpx.quantile_regression(X, y, q).coef,
            c,
            A.mT,
            0.3 + 0 * b[:, 0],
        ),
        "mu": (
            lambda mu, c, A, b: lpx.solve_smoothed(lpx.Problem(c, A, b, b), mu).x,
            1 + 0 * b[:, 0],
            c,
            A,
            b,
        ),
    }


def _autograd(function, first, *rest):
    first = first.clone().requires_grad_()
    values = function(first, *rest)
    return values.detach(), torch.autograd.grad(values.sum(), first)[0]


@pytest.mark.parametrize("door", ["solve", "linprog", "regression", "mu"])
def test_grad_and_vmap_in_either_order(door):
    function, *arguments = _doors()[door]
    values, gradient = _autograd(function, *arguments)
    grad, vmap = torch.func.grad, torch.func.vmap
    torch.testing.assert_close(vmap(function)(*arguments), values, atol=1e-6, rtol=1e-6)
    assert gradient.abs().max() > 1e-3
    for found in (
        vmap(grad(lambda *a: function(*a).sum())),
        grad(lambda *a: vmap(function)(*a).sum()),
    ):
        torch.testing.assert_close(found(*arguments), gradient, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize(
    "door",
    ["solve", *(pytest.param(k, marks=pytest.mark.slow) for k in ("linprog", "regression", "mu"))],
)
def test_compile_with_fullgraph(door):
    function, *arguments = _doors()[door]
    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(compiled(*arguments), function(*arguments))
    torch.testing.assert_close(_autograd(compiled, *arguments), _autograd(function, *arguments))


@pytest.mark.slow
def test_the_default_compiler_takes_a_problem_and_options():
    def twice(problem):
        return 2 * lpx.solve(problem, method="dual-simplex", vertex=True, keep=["x"]).objective

    compiled = torch.compile(twice, fullgraph=True)
    for count in (4, 9, 11):
        problem = lpx.random_problem(3, 5, count, backend="torch")
        torch.testing.assert_close(compiled(problem), twice(problem))
