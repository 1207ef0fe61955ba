"""How the papers' methods end and save work, and the LPs on which that is hardest."""

from unittest import mock

import numpy as np
import pytest

import lpx
from bench import workloads
from lpx._methods.papers import active_set, entropic, finishing
from tests.support.disguises import disguised
from tests.support.stages import logged

INTERIOR = ["affine-scaling", "primal-affine", "entropic"]


def nearly_degenerate(side, count=300, m=6, n=15):
    """One basic x, or one nonbasic reduced cost, is from 1e-7 to 1e-4."""
    rng = np.random.default_rng(0)
    A, is_basic = rng.standard_normal((count, m, n)), np.arange(n) < m
    x, z = (rng.uniform(0.1, 1, (count, n)) * mask for mask in (is_basic, ~is_basic))
    (x[:, 0] if side == "primal" else z[:, -1])[:] = np.geomspace(1e-7, 1e-4, count)
    b, c = np.einsum("kmn,kn->km", A, x), z + np.einsum("kmn,km->kn", A, x[:, 1 : m + 1])
    return lpx.Problem(c, A, b, b), (c * x).sum(axis=1)


@pytest.mark.parametrize("side", ["primal", "dual"])
@pytest.mark.parametrize("method", INTERIOR)
def test_a_nearly_degenerate_vertex_is_certified(method, side):
    problem, optimum = nearly_degenerate(side)
    solution = lpx.solve(problem, method=method, engine="array")
    assert solution.success.all()
    np.testing.assert_allclose(solution.objective, optimum, rtol=1e-8, atol=1e-8)
    assert solution.iterations.max() < 4 * np.median(solution.iterations)


@pytest.mark.parametrize("method", INTERIOR)
def test_bounds_that_nearly_meet(method):
    problems = disguised("thin_slabs", 6, 7, 300)
    solution = lpx.solve(lpx.Problem(**problems.fields), method=method, engine="array")
    wrong, given_up = problems.mistakes(solution)
    assert not wrong.any() and given_up[problems.status == 0].mean() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("method", [*INTERIOR, "penalty", "active-set"])
def test_no_method_gives_up_on_plain_lps(method):
    problem = lpx.Problem(**workloads.random_standard(10, 30, 100_000))
    assert lpx.solve(problem, method=method, keep=()).success.all()


def test_residuals_keep_within_the_range_of_the_normal_equations():
    """In float32 that range is so narrow that most of these would go on to float64."""
    fields = {k: np.float32(v) for k, v in workloads.random_standard(25, 100, 64).items()}
    with logged() as stages:
        assert lpx.solve(lpx.Problem(**fields), method="affine-scaling").success.all()
    assert stages[0].members_left < 8


def counted(module, name):
    return mock.patch.object(module, name, wraps=getattr(module, name))


@pytest.mark.parametrize("method", INTERIOR)
def test_a_finish_is_seldom_tried_in_vain(method):
    problem = lpx.random_problem(10, 30, 20)
    with counted(finishing, "error_of") as measures:
        steps = [lpx.solve(problem[k], method=method, engine="array").iterations for k in range(20)]
    assert 20 <= measures.call_count < 0.5 * sum(steps)


def test_daxs_tableau_takes_the_steps_of_his_least_squares():
    problem = lpx.random_problem(10, 30, 20)

    def solved():
        with counted(active_set, "Projection") as factorisations:
            solution = lpx.solve(problem, method="active-set", engine="array")
        return solution, factorisations.call_count

    quick, few = solved()
    with mock.patch.object(active_set.Ops, "compiles_slowly", True):
        plain, many = solved()
    assert quick.success.all() and few < many / 4
    np.testing.assert_array_equal(quick.iterations, plain.iterations)
    np.testing.assert_allclose(quick.x, plain.x, atol=1e-10)


def test_the_curved_search_needs_few_trials():
    problem = lpx.random_problem(10, 30, 20)
    respond = entropic.EntropicData.respond
    with mock.patch.object(entropic.EntropicData, "respond", autospec=True) as trials:
        trials.side_effect = respond
        steps = [lpx.solve_smoothed(problem[k], 0.01, engine="array").iterations for k in range(20)]
    assert sum(steps) < trials.call_count < 3.5 * sum(steps)


@pytest.mark.parametrize("mu", [1.0, 0.1, 0.01])
def test_smoothing_with_a_dependent_row(mu):
    paths = lpx.Problem(**workloads.grid_paths(5, 200))
    assert lpx.solve_smoothed(paths, mu, engine="array").success.all()


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_one_sided_bounds_give_the_general_answer(side):
    problem, sign = lpx.random_problem(4, 9, 30), 1.0 if side == "lower" else -1.0
    bounds = {"lower": -np.inf, "upper": np.inf, side: 0.0}
    mirrored = lpx.Problem(sign * problem.c, sign * problem.A, *[problem.row_lower] * 2, **bounds)
    cheap = lpx.solve_smoothed(mirrored, 0.3, engine="array")
    with mock.patch.object(entropic.OneSided, "of", return_value=None):
        general = lpx.solve_smoothed(mirrored, 0.3, engine="array")
    assert cheap.success.all()
    np.testing.assert_allclose(cheap.x, general.x, rtol=1e-7, atol=1e-12)
