"""Changing the import is enough."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse

import lpx
from lpx._core.libraries import to_numpy
from tests.support.stages import first_stage_alone

CALL = {
    "c": [-1, 4, 2],
    "A_ub": [[-3, 1, 1], [1, 2, 0]],
    "b_ub": [6, 4],
    "A_eq": [[1, 1, 1]],
    "b_eq": [5],
}


def assert_same(ours, theirs):
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    assert type(ours.status) is int and isinstance(ours.message, str)
    if not theirs.success:
        assert ours.x is None and ours.fun is None and ours.ineqlin.marginals is None
        return
    for name in ("x", "fun", "slack", "con"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-9)
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        for part in ("residual", "marginals"):
            np.testing.assert_allclose(ours[name][part], theirs[name][part], atol=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"bounds": None},
        {"bounds": []},
        {"bounds": (None, None)},
        {"bounds": (-3, 7)},
        {"bounds": [(-3, None)]},
        {"bounds": [(None, None), (-3, None), (0, 2.5)]},
        {"bounds": np.array([[0, np.nan], [-1, np.inf], [1, 1]])},
        {"bounds": (3, 1)},
        {"A_eq": None, "b_eq": None},
        {"A_ub": None, "b_ub": None, "A_eq": None, "b_eq": None},
        {"A_ub": sparse.csr_array(CALL["A_ub"]), "A_eq": sparse.coo_matrix(CALL["A_eq"])},
        {"b_ub": [[6], [4]], "b_eq": 5},
        {"c": [[1], [2]], "A_ub": None, "b_ub": None, "A_eq": None, "b_eq": None},
        {"b_eq": [-5]},
        {"method": "highs-ds", "options": {"presolve": False, "maxiter": 99}, "integrality": 0},
    ],
    ids=str,
)
def test_matches_scipy(changes):
    assert_same(lpx.linprog(**CALL | changes), optimize.linprog(**CALL | changes))


def test_a_batch_matches_a_loop_over_scipy(engine):
    rng = np.random.default_rng(0)
    c, A, b = rng.normal(size=(30, 4)), rng.normal(size=(5, 4)), rng.normal(0.5, 1, (30, 5))
    bounds = np.sort(rng.normal(0, 3, (30, 4, 2)))
    batch = lpx.linprog(c, A, b, bounds=bounds, engine=engine)
    assert "INFEASIBLE" in batch.message
    for k in range(30):
        single = optimize.linprog(c[k], A, b[k], bounds=bounds[k])
        assert batch.status[k] == single.status
        if single.success:
            np.testing.assert_allclose(batch.upper.marginals[k], single.upper.marginals, atol=1e-9)
            np.testing.assert_allclose(batch.slack[k], single.slack, atol=1e-9)


def test_any_backend(runner):
    call = {name: runner.convert(np.array(values, float)) for name, values in CALL.items()}
    engine = "auto" if runner.name == "jax" else runner.engine
    result = lpx.linprog(**call, bounds=[(0, 3), (0, None), (None, 9)], engine=engine)
    assert type(result.x) is type(call["c"])
    np.testing.assert_allclose(to_numpy(result.x), [3, 0, 2], atol=1e-12)


def test_a_result_prints_and_pickles():
    result = pickle.loads(pickle.dumps(lpx.linprog(**CALL, bounds=optimize.Bounds(0, 9))))
    assert "success: True" in repr(result)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"integrality": [0, 1, 0]}, "continuous"),
        ({"b_ub": None}, "b_ub has shape"),
        ({"A_eq": [[1, 1]]}, "A_eq has shape"),
        ({"bounds": [(0, 1), (0, 1)]}, "bounds has shape"),
        ({"bounds": "positive"}, "bounds must be"),
        ({"method": "magic"}, "unknown method"),
    ],
)
def test_misuse_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        lpx.linprog(**CALL | changes)


def test_an_unknown_option_warns():
    with pytest.warns(optimize.OptimizeWarning, match="colour"):
        assert lpx.linprog(**CALL, options={"colour": 1}).success


@pytest.mark.parametrize(
    ("excess", "options", "status"),
    [
        (5e-8, {}, 0),
        (5e-6, {}, 2),
        (5e-8, {"primal_feasibility_tolerance": 1e-9}, 2),
        (5e-6, {"primal_feasibility_tolerance": 1e-5}, 0),
        (0.5, {"dual_feasibility_tolerance": 1e-3, "ipm_optimality_tolerance": 1e-3}, 2),
    ],
)
def test_feasibility_is_absolute_and_has_its_own_tolerance(excess, options, status):
    assert lpx.linprog([1], [[1], [-1]], [1e4, -1e4 - excess], options=options).status == status


def test_one_problem_is_solved_in_float64():
    result = lpx.linprog([-1], np.ones((1, 1), np.float32), [0.1])
    assert result.x.dtype == np.float64 and result.fun == -0.1
    assert (result.mip_node_count, result.mip_dual_bound, result.mip_gap) == (0, 0, 0)


def test_past_the_size_limit_it_warns_that_there_is_no_vertex():
    A = sparse.kron(sparse.eye_array(4000), np.ones((1, 2)), "csr")
    with pytest.warns(optimize.OptimizeWarning, match="cannot find a vertex") as caught:
        result = lpx.linprog(np.ones(8000), A_eq=A, b_eq=np.ones(4000))
    assert result.fun == pytest.approx(4000) and [w.filename for w in caught] == [__file__]


@pytest.mark.parametrize("batch", [(), (2,)])
def test_it_warns_of_an_optimum_whose_vertex_was_not_found(batch):
    c, options = np.ones((*batch, 40)), {"maxiter": 50}
    with first_stage_alone(), pytest.warns(optimize.OptimizeWarning, match="found no vertex"):
        lpx.linprog(c, A_eq=np.ones((1, 40)), b_eq=[1], options=options, engine="array")


def test_disp_prints_each_stage(capsys):
    lpx.linprog([1, 2], [[-1, -1]], [-1], options={"disp": True})
    stage, outcome = capsys.readouterr().out.splitlines()
    assert stage.startswith("dual simplex, by a general kernel: 1 in, 0 left, ")
    assert "OPTIMAL" in outcome
    lpx.linprog([1, 2], [[-1, -1]], [-1])
    assert not capsys.readouterr().out
