"""CVXPY's models give CVXPY's statuses, values and duals."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import lpx
from lpx._core.coo import CooMatrix
from lpx._core.libraries import to_numpy
from tests.support.models import cp, layer_model, random_model
from tests.support.needs import need, run_python

pytestmark = pytest.mark.filterwarnings("ignore:Reading from a sparse CVXPY expression")
STATUSES = {cp.OPTIMAL: 0, cp.INFEASIBLE: 2, cp.UNBOUNDED: 3}


def dense(value):
    return value.toarray() if sparse.issparse(value) else value


@pytest.mark.parametrize("name", [*(f"lp_{k}" for k in range(8)), "lp_bound_attr"])
def test_cvxpys_own_problems(name):
    case = getattr(need("cvxpy.tests.solver_test_helpers"), name)()
    result = lpx.from_cvxpy(case.prob).solve()
    case.prob.solve(solver=cp.HIGHS)
    assert result.status == STATUSES[case.prob.status]
    np.testing.assert_allclose(result.objective, case.expect_val, atol=1e-7)
    if result.status == 0:
        for variable, expected in zip(case.variables, case.expect_prim_vars, strict=True):
            variable.save_value(result[variable])
            # lp_5 has a whole face of optima, of which it lists one.
            if expected is not None and name != "lp_5":
                np.testing.assert_allclose(result[variable], expected, atol=1e-6)
        for constraint, expected in zip(case.constraints, case.expect_dual_vars, strict=True):
            constraint.save_dual_value(result[constraint])
            assert expected is None or np.allclose(result[constraint], expected, atol=1e-6)
        case.check_primal_feasibility(places=6)
        case.check_complementarity(places=6)
        case.check_dual_domains(places=6)


@pytest.mark.parametrize(
    "seeds", [range(12), pytest.param(range(12, 100), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_random_models(seeds):
    seen = set()
    for model in map(random_model, seeds):
        result = lpx.from_cvxpy(model.problem).solve(model.values)
        for k, problem in enumerate(model.one_by_one()):
            status = problem.status
            # Clarabel also calls a problem unbounded if it and its dual are both infeasible.
            if status == cp.UNBOUNDED and cp.Problem(cp.Minimize(0), problem.constraints).solve():
                status = cp.INFEASIBLE
            else:
                np.testing.assert_allclose(result.objective[k], problem.value, atol=1e-6)
            assert result.status[k] == STATUSES[status]
            seen.add(status)
            for item in (*problem.variables(), *problem.constraints):
                assert result[item].shape == (6, *item.shape)
                if status == cp.OPTIMAL:
                    expected = item.value if isinstance(item, cp.Variable) else item.dual_value
                    np.testing.assert_allclose(result[item][k], dense(expected), atol=1e-5)
                else:
                    assert np.isnan(result[item][k]).any()
    assert seen == set(STATUSES)


@pytest.mark.parametrize("library", ["jax.numpy", "torch", "array_api_strict", "dask.array"])
def test_every_library(library):
    (problem, values), x = layer_model()
    model = lpx.from_cvxpy(problem)
    expected = model.solve(values)
    result = model.solve({p: need(library).asarray(v) for p, v in values.items()})
    for item in (x, *problem.constraints):
        np.testing.assert_allclose(to_numpy(result[item]), expected[item], atol=1e-6)


def test_what_no_parameter_varies_is_shared_and_sparse():
    n = 300
    x, price, cap, rate = cp.Variable(n), cp.Parameter(n), cp.Parameter(), cp.Parameter(value=1.0)
    ramps = [cp.diff(x) <= 0.1, cp.diff(x) >= -0.2, rate * x[0] + x[1] <= 1]
    model = lpx.from_cvxpy(cp.Problem(cp.Minimize(price @ x), [x >= 0, 2 * x <= cap, *ramps]))
    prices = np.random.default_rng(0).normal(size=(5, n))
    problem = model.problem({price: prices, cap: 2.0})
    assert isinstance(vars(problem)["A"], CooMatrix) and vars(problem)["A"].shape == (n, n)
    assert problem.lower.shape == problem.upper.shape == problem.row_upper.shape == (n,)
    assert (problem.lower == 0).all() and (problem.upper == 1).all()
    problem = model.problem({price: prices, cap: [[1.0], [2]], rate: np.arange(5.0)})
    assert problem.batch_shape == (2, 5) and problem.lower.shape == (n,)
    assert isinstance(problem.A, lpx.Patched) and problem.A.values.shape == (5, 1)
    assert lpx.solve(problem).success.all()


def test_the_tightest_limit_holds_and_has_the_dual():
    x, limits = cp.Variable(), cp.Parameter(9)
    constraints = [x <= limits, 2 * x <= 10, x <= 7]
    values = 6.0 + np.zeros((10, 9)) - 3 * np.eye(10, 9)
    values[:, 2] = np.where(values[:, 2] == 6, np.inf, values[:, 2])
    result = lpx.from_cvxpy(cp.Problem(cp.Maximize(x), constraints)).solve({limits: values})
    np.testing.assert_allclose(result[x], [3] * 9 + [5])
    np.testing.assert_allclose(result[constraints[0]], np.eye(10, 9), atol=1e-7)
    np.testing.assert_allclose(result[constraints[1]], [0] * 9 + [0.5], atol=1e-7)
    assert not result[constraints[2]].any()


def test_members_without_a_solution_leave_the_others_alone():
    x, cost, low = cp.Variable(2, name="x"), cp.Parameter(2), cp.Parameter()
    constraints = [x[0] >= low, x[0] >= -1, (x[0] + x[1] <= 1).set_label("budget"), x[1] >= 0]
    model = lpx.from_cvxpy(cp.Problem(cp.Minimize(cost @ x), [*constraints, low >= -5]))
    values = {cost: [[1, 1]] * 3 + [[np.nan, 1], [1, 1]], low: [0, 2, np.nan, 0, -6]}
    result = model.solve(values)
    assert result.status.tolist() == [0, 2, 5, 5, 2]
    assert np.isnan(result[x][1:]).all() and np.isnan(result[constraints[0]][1:]).all()
    conflict = result.solution[1].explain(model.problem(values)[1])
    assert "budget" in conflict and "x[0]" in conflict


@pytest.mark.parametrize(
    ("attributes", "good", "bad", "cause"),
    [
        ({"symmetric": True}, [[1, 2], [2, -3]], [[1, 2], [3, 4]], "be symmetric"),
        ({"diag": True}, [[1, 0], [0, -3]], [[1, 2], [0, 4]], "be diagonal"),
        ({"sparsity": ([0, 1], [1, 1])}, [[0, 2], [0, -3]], [[1, 2], [0, 4]], "have its sparsity"),
        ({"nonneg": True}, [[1, 2], [0, 3]], [[1, -2], [3, 4]], "be nonnegative"),
        ({"nonpos": True}, [[-1, -2], [0, -3]], [[1, -2], [3, 4]], "be nonpositive"),
        ({"bounds": [0, 3]}, [[1, 2], [0, 3]], [[1, 2], [3, 4]], "lie within"),
    ],
)
def test_a_parameters_attributes(attributes, good, bad, cause):
    X, P = cp.Variable((2, 2)), cp.Parameter((2, 2), name="P", **attributes)
    model = lpx.from_cvxpy(cp.Problem(cp.Minimize(cp.sum(X)), [X >= P]))
    np.testing.assert_allclose(model.solve({P: [good, good]})[X], [good, good], atol=1e-8)
    P.value = np.array(good, float) if P.sparse_idx is None else None
    if P.sparse_idx is not None:
        P.value_sparse = sparse.coo_array(np.array(good, float))
    np.testing.assert_allclose(model.solve()[X], good, atol=1e-8)
    with pytest.raises(ValueError, match=rf"the value of P must {cause}.* at \[1\]"):
        model.solve({P: [good, bad]})


@pytest.mark.filterwarnings("ignore:The problem has an expression with dimension")
def test_odd_shapes():
    X, P, idle = cp.Variable((2, 3, 4)), cp.Parameter((2, 3, 4)), cp.Parameter()
    twice, empty = X >= P, X[0, 0, :0] <= 1
    problem = cp.Problem(cp.Minimize(cp.sum(X) + 0 * idle), [twice, twice, empty, True])
    model, values = lpx.from_cvxpy(problem), np.arange(24.0).reshape(2, 3, 4)
    result = model.solve({P: values, idle: np.zeros((5, 1))})
    np.testing.assert_allclose(result[X], np.broadcast_to(values, (5, 1, 2, 3, 4)), atol=1e-7)
    np.testing.assert_allclose(result[twice], np.ones((5, 1, 2, 3, 4)))
    assert result[empty].shape == (5, 1, 0)
    assert model.solve({P: np.zeros((0, 2, 3, 4)), idle: 1})[X].shape == (0, 2, 3, 4)
    assert model.solve({P: values.astype("f4"), idle: 1})[X].dtype == np.float32


def test_options_and_the_callers_objects():
    (problem, values), x = layer_model()
    model, before = lpx.from_cvxpy(problem), {p: v.copy() for p, v in values.items()}
    first = model.solve(values, vertex=True)
    again = model.solve(values, warm_start=first, keep=["x"])
    np.testing.assert_allclose(again[x], first[x], atol=1e-9)
    with pytest.raises(ValueError, match='"row_dual" in keep'):
        again[problem.constraints[0]]
    np.testing.assert_allclose(model.solve(values, mu=1e-4)[x], first[x], atol=1e-3)
    assert x.value is None and problem.status is None
    assert all(p.value is None and (values[p] == before[p]).all() for p in values)


def test_pickles_name_public_paths_only():
    (problem, values), x = layer_model()
    model = lpx.from_cvxpy(problem)
    result = model.solve(values)
    stored = pickle.dumps((model, result, values, x, problem.constraints))
    assert b"lpx._" not in stored
    model, loaded, values, own, constraints = pickle.loads(stored)
    np.testing.assert_array_equal(loaded[constraints[1]], result[problem.constraints[1]])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(loaded))[own], result[x])
    np.testing.assert_allclose(model.solve(values)[own], result[x], atol=1e-7)


def test_what_another_version_of_cvxpy_memoised_is_not_read():
    most = cp.Parameter(2)
    x = cp.Variable(2, bounds=[0, 2 * most])
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x[0] - x[1] == 1])
    lpx.from_cvxpy(problem)
    nodes = problem, problem.objective.expr, problem.constraints[0].expr, x, x.bounds[1], most
    memos = [memo for node in nodes for name, memo in vars(node).items() if "__cache__" in name]
    assert memos
    for memo in memos:
        memo.update(dict.fromkeys(memo))
    np.testing.assert_allclose(lpx.from_cvxpy(problem).solve({most: [2, 1]})[x], [3, 2], atol=1e-7)


def refused():
    x, p = cp.Variable(2, name="x"), cp.Parameter(2, name="p")
    least = cp.Minimize(cp.sum(x))
    yield "the objective does not reduce", cp.Minimize(cp.sum_squares(x)), []
    yield r"constraints\[1\] does not reduce", least, [x >= 0, cp.norm2(x) <= 1]
    yield r"constraints\[0\] does not reduce", least, [cp.log(x) >= 0]
    yield "not convex", cp.Maximize(cp.norm1(x)), []
    yield "not DPP", cp.Minimize(cp.multiply(p, p) @ x), []
    yield "bounds of y", least, [x == cp.Variable(2, name="y", bounds=[0, cp.multiply(p, p)])]
    yield "y is integer", least, [x == cp.Variable(2, name="y", integer=True)]
    yield "y is boolean", least, [x == cp.Variable(2, name="y", boolean=[(0,)])]
    yield "needs integer variables", least, [cp.FiniteSet(x, [1, 2])]
    yield "semidefinite", least, [x[0] == cp.trace(cp.Variable((2, 2), PSD=True))]
    yield "is complex", least, [x == cp.real(cp.Variable(2, complex=True))]
    yield "no variables", cp.Minimize(cp.sum(p)), []


@pytest.mark.parametrize(("cause", "objective", "constraints"), list(refused()))
def test_a_model_is_refused_with_its_cause(cause, objective, constraints):
    with pytest.raises(ValueError, match=cause):
        lpx.from_cvxpy(cp.Problem(objective, constraints))


def test_bad_values_are_named():
    x, p, q = cp.Variable(2), cp.Parameter(2, name="p"), cp.Parameter(name="q", value=1.0)
    model = lpx.from_cvxpy(cp.Problem(cp.Minimize(p @ x), [x >= q]))
    for values, error, cause in [
        ({}, ValueError, "p has no value"),
        ({p: np.ones((2, 5))}, ValueError, r"p has shape \(2, 5\), but must be \(..., 2\)"),
        ({p: np.ones((3, 2)), q: np.ones(4)}, ValueError, r"p has \(3,\), q has \(4,\)"),
        ({p: [1, 1], x: 1}, ValueError, "not a cvxpy.Parameter of this model.* p, q"),
        ({"p": [1, 1]}, ValueError, "not a cvxpy.Parameter"),
        ({p: ["a", "b"]}, TypeError, "value of p must hold real numbers"),
        ([[1, 1]], TypeError, "must be a dict"),
    ]:
        with pytest.raises(error, match=cause):
            model.solve(values)
    with pytest.raises(KeyError, match="not a variable or a constraint"):
        model.solve({p: [1, 1]})[p]
    with pytest.raises(TypeError, match=r"must be a cvxpy\.Problem"):
        lpx.from_cvxpy(model.problem({p: [1, 1]}))


def test_cvxpy_is_an_extra():
    code = """
        import sys, lpx
        assert "cvxpy" not in sys.modules and "scipy" not in sys.modules
        sys.modules["cvxpy"] = None
        try:
            lpx.from_cvxpy(None)
        except ImportError as error:
            print(error)
    """
    assert "lpx[cvxpy]" in run_python(code)


def test_a_callback_is_computed_for_each_member():
    x, hours = cp.Variable(), cp.Parameter(value=1.0)
    output = cp.CallbackParam(lambda: hours.value**2)
    model = lpx.from_cvxpy(cp.Problem(cp.Minimize(x), [x >= hours + output]))
    np.testing.assert_allclose(model.solve({hours: [1, 2, 3]}).objective, [2, 6, 12])
    np.testing.assert_allclose(model.solve({hours: [1, 2], output: 7}).objective, [8, 9])
    assert model.solve({hours: 3}).objective == pytest.approx(12)
    assert type(hours) is cp.Parameter and hours.value == 1


def test_callbacks_read_callbacks_and_parameters_outside_the_model():
    x, sizes, rate, idle = cp.Variable(), cp.Parameter(2), cp.Parameter(), cp.Parameter()
    total = cp.CallbackParam(lambda: cp.sum(sizes).value)
    cost = cp.CallbackParam(lambda: total.value * rate.value if total.value > 3 else 0.0)
    model = lpx.from_cvxpy(cp.Problem(cp.Minimize(x), [x >= cost]))
    values = {sizes: [[1, 1], [2, 3]], rate: [[1], [10], [100]]}
    np.testing.assert_allclose(
        model.solve(values).objective, [[0, 5], [0, 50], [0, 500]], atol=1e-8
    )
    with pytest.raises(ValueError, match="Parameter of this model"):
        model.solve(values | {idle: 1})


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_a_callback_refuses_a_value_that_it_cannot_follow(library):
    x, hours, other = cp.Variable(), cp.Parameter(value=2.0, name="hours"), cp.Parameter(value=0.0)
    output = cp.CallbackParam(lambda: hours.value**2)
    model = lpx.from_cvxpy(cp.Problem(cp.Minimize(x), [x >= hours + output + other]))
    if library == "jax":
        transformed, one = need("jax").jit, need("jax.numpy").ones(())
    else:
        transformed, one = need("torch").func.grad, need("torch").ones((), dtype=float)
    with pytest.raises(TypeError, match="a CallbackParam reads hours"):
        transformed(lambda value: model.solve({hours: value}).objective)(one)
    found = transformed(lambda value: model.solve({other: value}).objective)(one)
    assert float(found) == pytest.approx(7 if library == "jax" else 1)


@pytest.mark.parametrize("is_parameter", [True, False])
@pytest.mark.parametrize("factor", [10, -10, 0.01, -1e-6])
@pytest.mark.parametrize("cap", [1e20, 1e25, 5e18, -1e20, 3.0])
def test_a_huge_limit_means_what_it_does_in_a_row(cap, factor, is_parameter):
    x, limit = cp.Variable(), cp.Parameter(value=cap) if is_parameter else cap
    model = lpx.from_cvxpy(cp.Problem(cp.Maximize(np.sign(factor) * x), [factor * x <= limit]))
    expected = np.copysign(np.inf, cap) if abs(cap) >= 1e20 else cap / abs(factor)
    assert model.solve().objective == pytest.approx(expected)


def test_a_list_of_sparse_matrices_is_a_batch():
    x, A = cp.Variable(2, nonneg=True), cp.Parameter((2, 2))
    model = lpx.from_cvxpy(cp.Problem(cp.Minimize(cp.sum(x)), [A @ x >= 1]))
    matrices = [sparse.eye_array(2, format="csr") * k for k in (1, 2, 4)]
    np.testing.assert_allclose(model.solve({A: matrices}).objective, [2, 1, 0.5])
    np.testing.assert_allclose(lpx.solve(lpx.Problem([1, 1], matrices, 1)).objective, [2, 1, 0.5])
