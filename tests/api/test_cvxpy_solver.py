"""`CvxpySolver`, on CVXPY's own test problems and beside its other solvers."""

import pickle

import numpy as np
import pytest

import lpx
from tests.support.needs import need


@pytest.fixture
def cp():
    return need("cvxpy")


# The eighth needs SDPA's multiple precision.
@pytest.mark.parametrize("warm_start", [True, False])
@pytest.mark.parametrize("name", [*map(str, range(7)), "bound_attr"])
def test_cvxpys_own_problems(cp, name, warm_start):
    tests = need("cvxpy.tests.solver_test_helpers").StandardTestLPs
    getattr(tests, f"test_lp_{name}")(lpx.CvxpySolver(), warm_start=warm_start)


@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_cvxpys_own_certificates(cp, kind):
    tests = need("cvxpy.tests.solver_test_helpers").StandardTestInfeasibleProblems
    getattr(tests, f"test_lp_{kind}_constraints")(lpx.CvxpySolver())


def fit(cp, points, features):
    rng = np.random.default_rng(0)
    X = cp.Parameter((points, features), value=rng.standard_normal((points, features)))
    y, w = cp.Parameter(points, value=rng.standard_normal(points)), cp.Variable(features)
    constraints = [cp.sum(w) == 1, w >= -0.05]
    return cp.Problem(cp.Maximize(2 - cp.norm1(X @ w - y)), constraints), X, y


@pytest.mark.parametrize("shape", [(12, 4), (300, 10)])
def test_a_warm_start_saves_steps_whatever_changes(cp, shape):
    problem, X, y = fit(cp, *shape)
    problem.solve(solver=lpx.CvxpySolver())
    cold = problem.solver_stats.num_iters
    for parameter in (y, X, y):
        parameter.value = parameter.value * (
            1 + 1e-6 * np.random.default_rng(1).random(parameter.shape)
        )
        problem.solve(solver=lpx.CvxpySolver())
        assert problem.solver_stats.num_iters < cold / 4
    found = problem.value, *(own.dual_value for own in problem.constraints)
    problem.solve(solver=lpx.CvxpySolver(), warm_start=False)
    assert problem.solver_stats.num_iters >= cold / 4 and problem.solver_stats.solver_name == "LPX"
    expected = problem.solve(solver="HIGHS"), *(own.dual_value for own in problem.constraints)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), atol=1e-6)


def test_statuses_follow_each_other_in_one_problem(cp):
    x, limit, cost = cp.Variable(2, nonneg=True), cp.Parameter(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(x[0] + cost * x[1]), [x[0] <= limit])
    for limit.value, cost.value, status in (
        (1, 1, "optimal"),
        (-1, 1, "infeasible"),
        (1, -1, "unbounded"),
        (1, 1, "optimal"),
    ):
        problem.solve(solver=lpx.CvxpySolver())
        assert problem.status == status and (x.value is None) == (status != "optimal")


def test_options(cp, capsys):
    problem, solver = fit(cp, 12, 4)[0], lpx.CvxpySolver(method="interior-point")
    assert pickle.loads(pickle.dumps(solver)) == solver != lpx.CvxpySolver()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=solver, max_iter=1, warm_start=False)
    assert problem.status == "user_limit"
    problem.solve(solver=solver, verbose=True)
    assert problem.status == "optimal" and "interior point, by" in capsys.readouterr().out
    with pytest.raises(TypeError, match="no option 'eps'"):
        problem.solve(solver=solver, eps=1e-3)


def test_what_is_not_an_lp_is_refused(cp):
    x, k = cp.Variable(2), cp.Variable(integer=True)
    for objective in (cp.norm2(x - 1), cp.sum_squares(x), cp.abs(k)):
        with pytest.raises(cp.SolverError, match="LPX"):
            cp.Problem(cp.Minimize(objective)).solve(solver=lpx.CvxpySolver())
