"""Numbers as people really have them: timestamps, rounded zeros and huge penalties."""

import json
from fractions import Fraction
from itertools import permutations, product

import numpy as np
import pytest

import lpx
from lpx._api.scipy_like.linprog import to_problem
from lpx._backends.numpy.ops import NumpyOps
from lpx._backends.portable.ops import DenseMatrix
from lpx._core import doubled
from lpx._lp.certificates import check_farkas
from lpx._lp.model import LP, Bounds, Form
from lpx._lp.scaling import scale
from tests.support.disguises import disguised
from tests.support.layouts import forced
from tests.support.needs import need

USED_UP = 0.3 - 0.1 - 0.2
TIMES = 1.7e9 + np.arange(3)
LINE_FIT = lpx.Problem(
    [0, 0, *[0.5] * 6],
    np.c_[TIMES, np.ones(3), np.eye(3), -np.eye(3)],
    row_lower=[0, 1, 3],
    row_upper=[0, 1, 3],
    lower=[-np.inf] * 2 + [0] * 6,
)


def test_rough_cases(data, engine):
    paths = sorted((data / "rough_cases").glob("*.json"))
    assert paths
    for path in paths:
        case = json.loads(path.read_text())
        arguments = {k: case[k] for k in ("c", "A_ub", "b_ub", "A_eq", "b_eq", "bounds")}
        expected = pytest.approx(case["objective"], rel=1e-7, abs=1e-8)
        assert lpx.linprog(**arguments, engine=engine).fun == expected, path.name
        for vertex in (False, True) if case["exactly_feasible"] else ():
            solution = lpx.solve(to_problem(**arguments)[0], vertex=vertex, engine=engine)
            assert solution.success and solution.objective == expected, path.name


def test_every_front_door_fits_a_line_to_timestamps(engine):
    assert lpx.solve(LINE_FIT, engine=engine).objective == pytest.approx(0.25)
    located = lpx.locate_vertex(LINE_FIT, np.zeros(8), engine=engine)
    assert located.success and located.objective == pytest.approx(0.25)
    fit = lpx.quantile_regression(TIMES[:, None], [0, 1, 3], intercept=True, engine=engine)
    assert fit.success and (fit.loss, fit.coef[1]) == pytest.approx((0.25, 1.5))


def test_refinement_under_jit():
    assert need("jax").jit(lpx.solve)(LINE_FIT).objective == pytest.approx(0.25)


def test_noise_does_not_steer_the_scaling():
    A = [[-1, 1, 1], [1e-12, 1e-12, -1]]
    solution = lpx.solve(lpx.Problem([1, 0, 0], A, row_upper=[-1, 1], lower=-5, upper=5))
    assert solution.objective == pytest.approx(-5) and solution.iterations < 10


def test_a_penalty_does_not_flatten_the_other_costs():
    costs = np.c_[np.ones(22), np.full(22, 2), 10.0 ** np.arange(9, 31)]
    solution = lpx.solve(lpx.Problem(costs, [[1, 1, 1]], 1, 1))
    np.testing.assert_allclose(solution.objective, 1, rtol=1e-8)
    assert solution.iterations.max() < 15 and not solution.x[:, 2].any()


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_rounding_is_forgiven_in_any_units(unit):
    as_row = lpx.Problem([-1, -1], np.eye(2), row_upper=unit * np.array([USED_UP, 5]))
    as_bound = lpx.Problem([-1, -1], [[0, 1]], row_upper=5 * unit, upper=[USED_UP * unit, np.inf])
    crossed = lpx.Problem([1], [[1]], lower=unit * (0.1 + 0.2), upper=unit * 0.3)
    for problem, objective in ((as_row, -5), (as_bound, -5), (crossed, 0.3)):
        assert lpx.solve(problem).objective == pytest.approx(objective * unit, rel=1e-7)


def test_small_data_is_not_noise():
    assert lpx.solve(lpx.Problem([1], [[1]], row_upper=-1e-17)).status == lpx.Status.INFEASIBLE
    assert lpx.solve(lpx.Problem([-1e-30], [[1]])).status == lpx.Status.UNBOUNDED


@pytest.mark.parametrize("atol", [0.0, 1e-7, 1e-2])
def test_there_is_no_gap_between_feasible_and_infeasible(atol):
    excess = np.geomspace(1e-17, 1, 400)
    limits = np.c_[np.ones(400), 1 + excess]
    solution = lpx.solve(lpx.Problem([1, 2], np.ones((2, 2)), limits, limits), atol=atol)
    assert set(solution.status) == {0, 2}
    assert solution.success[excess <= 1.99 * atol + 2e-15].all()
    assert not solution.success[excess > 2.01 * atol + 3e-14].any()
    violations = abs(solution.x.sum(axis=1, keepdims=True) - limits)[solution.success]
    assert violations.max() <= atol + 2e-14


def test_atol_never_loosens_a_feasible_problem():
    problem = lpx.Problem([-1, 0], [[2**30 + 1, -(2**30)], [1, -1]], [-np.inf, 1], [2**30 + 2, 1])
    assert lpx.solve(problem, atol=0.1).objective == pytest.approx(-2)


def test_atol_covers_bounds_too():
    crossed = lpx.Problem([1], [[1]], lower=1.001, upper=1)
    steep = lpx.Problem([1], [[1000]], row_upper=-1)
    for problem in (crossed, steep):
        assert [lpx.solve(problem, atol=atol).status for atol in (1e-4, 1e-2)] == [2, 0]


@pytest.mark.parametrize("atol", [-1, np.inf, np.nan, None, "1"])
def test_a_bad_atol_is_named(atol):
    with pytest.raises(ValueError, match="atol must be"):
        lpx.solve(LINE_FIT, atol=atol)


def test_a_certified_answer_outlives_a_vertex_that_is_not_found():
    problem = lpx.Problem(np.zeros(12), np.random.default_rng(0).random((3, 12)), 1, 1)
    steps = int(lpx.solve(problem, method="interior-point").iterations)
    solution = lpx.solve(problem, vertex=True, max_iter=steps + 1)
    assert solution.success and (solution.basis == 2).all()
    np.testing.assert_allclose(problem.A @ solution.x, 1)
    assert np.isnan(lpx.ranging(problem, solution).c).all()


@pytest.mark.parametrize(
    ("options", "dtype", "advice"),
    [
        ({"method": "interior-point"}, "f8", 'Try method="auto".'),
        ({"method": "penalty", "tol": 1e-9}, "f8", '"auto" or a larger tol.'),
        ({"method": "penalty"}, "f4", '"auto" or float64.'),
        ({"max_iter": 1}, "f8", "Raise max_iter"),
    ],
)
def test_advice_fits_the_case(options, dtype, advice):
    limits = np.array([[1, 1 + 1e-10 if dtype == "f8" else 1 + 1e-5]], dtype)
    problem = lpx.Problem(np.ones(1, dtype), np.ones((2, 1), dtype), limits, limits)
    with pytest.raises(lpx.SolveError) as error:
        lpx.solve(problem, **options)[0].raise_for_status()
    assert advice in str(error.value)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_doubled_product_is_as_good_as_twice_the_precision(dtype):
    rng, xp, exact = np.random.default_rng(0), NumpyOps(np.dtype(dtype)), np.vectorize(Fraction)
    A = (rng.normal(size=(1, 20, 30)) * 10.0 ** rng.integers(-5, 5, (1, 20, 30))).astype(dtype)
    high, low = (rng.normal(size=(2, 1, 30)) * [[[1]], [[xp.eps]]]).astype(dtype)
    found = doubled.product(xp, DenseMatrix(A, xp), doubled.Doubled(high, low))
    A, high, low, *found = (exact(v[0].astype(float)) for v in (A, high, low, *found))
    assert all(abs(sum(found) - A @ (high + low)) <= 30 * xp.eps**2 * (abs(A) @ abs(high)))


@pytest.mark.parametrize("penalty", [1e9, 1e20, 1e26, 1e30])
def test_a_vertex_is_found_where_a_penalty_must_be_paid(penalty):
    rng, ones = np.random.default_rng(0), np.ones(5)
    A = np.r_[np.kron(np.eye(5), ones), np.kron(ones, np.eye(5))]
    amounts, costs = np.hstack(rng.dirichlet(ones, (2, 300))), rng.random((300, 25))
    problem = lpx.Problem(np.where(costs > 0.6, penalty, costs), A, amounts, amounts)
    solution = lpx.solve(problem, vertex=True, engine="fused")
    least = lpx.solve(lpx.Problem(1.0 * (costs > 0.6), A, amounts, amounts), engine="fused")
    assert solution.success.all() and (solution.basis == 0).any(axis=1).all()
    np.testing.assert_allclose(solution.objective / penalty, least.objective, atol=1e-7)


def test_no_certificate_rests_on_terms_that_are_lost_between_large_ones():
    """Two parallel rows cancel, and take the third's small share of a free column with them."""
    xp, big, inf = NumpyOps(np.dtype(float)), 2.0**30, np.inf
    A = np.array([[-1, -big, 3], [0, -3, 0], [1, big, -3], [1, big, 0]])
    y, rows = np.array([-1, 3e-8, -1, 0]), np.array([[0, 5, -inf, -1], [0, 8, 0, inf]])
    bounds = Bounds.of(xp, np.full((1, 3), -inf), np.full((1, 3), inf), Form())
    assert lpx.solve(lpx.Problem(np.zeros(3), A, *rows, lower=-inf)).success
    for order in map(list, permutations(range(4))):
        limits = Bounds.of(xp, *rows[:, None, order], Form())
        lp = LP(np.zeros((1, 3)), DenseMatrix(A[None, order], xp), bounds, limits)
        with np.errstate(all="ignore"):
            tolerances = scale(xp, lp, xp.full(1, 1e-8)).in_callers_units
            assert not check_farkas(xp, lp, tolerances, y[None, order])[1].any()


@pytest.mark.slow
@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
def test_the_order_of_a_sum_makes_no_claim_wrong(vector_bytes):
    for name, shape in product(("column_shear", "row_shear"), ((3, 4), (6, 7))):
        problems = disguised(name, *shape, 4000)
        with forced("general", vector_bytes):
            solution = lpx.solve(lpx.Problem(**problems.fields), engine="fused")
        assert not problems.mistakes(solution)[0].any()
