"""Textbook models take the quicker method first, and few steps."""

import numpy as np
import pytest

import lpx
from bench import job_workloads, textbook_models
from bench.textbook_models import MODELS, out_of_reach
from tests.support.checks import assert_agrees
from tests.support.needs import need
from tests.support.stages import logged

LINEAR = "two_stage support_vectors tail_risk median_fit markov_decisions battery production_plan"


def solved(fields, **options):
    with logged() as stages:
        solution = lpx.solve(problem := lpx.Problem(**fields), **options)
    return solution, problem, [stage.method for stage in stages]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("size", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_with_an_optimum_and_without(name, size):
    build, sizes = MODELS[name]
    solution, problem, _ = solved(fields := build(sizes[size]))
    assert_agrees(solution, problem)
    assert solution.success.all()
    assert solved(out_of_reach(fields, np.ravel(solution.objective)[0]))[0].status == 2


@pytest.mark.parametrize("name", LINEAR.split())
def test_a_cheap_factor_goes_first_and_proves_either_status(name):
    build, sizes = MODELS[name]
    solution, _, methods = solved(fields := build(sizes[3]))
    assert solution.success and methods == ["interior point"] and solution.iterations < 30
    solution, _, methods = solved(out_of_reach(fields, solution.objective))
    assert solution.status == 2 and methods == ["interior point", "homogeneous interior point"]


def test_pivots_go_first_where_the_factor_is_dear():
    assert solved(textbook_models.commodity_flows(20))[2] == ["sparse dual simplex"]
    assert solved(textbook_models.set_cover(800))[2] == ["sparse dual simplex"]


def test_pivots_give_way_if_they_take_long(data):
    with logged() as stages:
        solution = lpx.solve(lpx.read_mps(data / "netlib" / "qap8.mps.gz"))
    assert [stage.method for stage in stages] == ["sparse dual simplex", "interior point"]
    assert solution.success and solution.iterations < 5000


def test_dense_columns_beside_an_identity_need_no_tableau():
    solution, _, methods = solved(textbook_models.support_vectors(600, 50), vertex=True)
    assert solution.success and "crossover" not in methods and methods[-1].startswith("sparse")


def test_members_that_take_hundreds_of_pivots_finish_on_their_tableaus():
    solution, _, methods = solved(textbook_models.bound_tightening(110))
    assert solution.success.all() and solution.iterations.max() > 512
    assert methods[-2:] == ["simplex from a basis"] * 2
    fields = textbook_models.bound_tightening(110)
    near = fields["c"][0] * np.random.default_rng(0).normal(1, 0.01, fields["c"].shape)
    assert solved(fields | {"c": near})[2].count("simplex from a basis") == 1


@pytest.mark.parametrize("method", ["primal-affine", "entropic", "smoothed"])
def test_other_methods_serve_dense_columns_past_the_dense_limit(method):
    problem = lpx.Problem(**job_workloads.median_fit(4000, 2))
    if method == "smoothed":
        solution = lpx.solve_smoothed(problem, 1e-3)
        found = problem.c @ solution.x
    else:
        found = (solution := lpx.solve(problem, method=method)).objective
    assert solution.success and found == pytest.approx(lpx.solve(problem).objective, rel=1e-3)


def test_under_jit_with_gradients():
    jax, fields = need("jax"), job_workloads.tail_risk(1500, 8)
    expected = lpx.solve(lpx.Problem(**fields))

    def risk(limits):
        return lpx.solve(lpx.Problem(**fields | {"row_lower": limits})).objective

    with jax.enable_x64(True), logged() as stages:
        value, gradient = jax.jit(jax.value_and_grad(risk))(fields["row_lower"])
    assert stages[0].method == "interior point" and value == pytest.approx(expected.objective)
    np.testing.assert_allclose(gradient[:1500], expected.row_dual[:1500], atol=1e-6)


def test_pivots_finish_what_the_interior_point_method_has_all_but_solved(data):
    fields = job_workloads.deletions("yeast_gem", 4)
    for k in range(4):
        solution, _, methods = solved(
            fields | {side: fields[side][k] for side in ("lower", "upper")}
        )
        assert solution.success and methods == ["interior point", "sparse crossover"]
