from functools import partial

import numpy as np
import pytest

import lpx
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
    solve = torch.func.vmap(lambda c, A, b: lpx.solve(lpx.Problem(c, A, b, b)).objective)
    np.testing.assert_allclose(
        solve(problem.c, problem.A, problem.row_lower), lpx.solve(problem).objective
    )
