"""Members that are far from every known basis, in a model that suits interior points."""

import numpy as np
import pytest

import lpx
from bench import job_workloads, textbook_models
from lpx._fused.run import launch
from lpx._pipeline import dispatch
from tests.support.stages import logged

FROM_A_BASIS = "sparse simplex from a basis"


def prices(far, each=1):
    """A battery, under so many price curves, each of which that many members in a row are near."""
    fields, rng = textbook_models.battery(3000), np.random.default_rng(0)
    factors = np.repeat(rng.uniform(0.7, 1.3, (far, len(fields["c"]))), each, axis=0)
    return lpx.Problem(**fields | {"c": fields["c"] * factors * rng.normal(1, 1e-5, factors.shape)})


def solved(problem, **options):
    """And how many members the known bases left."""
    with logged() as stages:
        solution = lpx.solve(problem, **options)
    assert solution.success.all()
    return solution, sum(stage.members_left for stage in stages if stage.method == FROM_A_BASIS)


def test_they_give_way_ever_sooner():
    solution, left = solved(problem := prices(8))
    steps, (by_pivots, none) = solution.iterations, solved(problem, method="dual-simplex")
    assert left == 8 and none == 0 and steps[-1] < steps[0] / 8
    assert steps.sum() < by_pivots.iterations.sum() / 4
    np.testing.assert_allclose(solution.objective, by_pivots.objective, rtol=1e-7)


def test_members_near_each_other_go_on_from_a_basis_that_gave_way(monkeypatch):
    monkeypatch.setattr(launch, "_MOST_IN_PILOT", 0)
    monkeypatch.setattr(dispatch, "most_pivots", lambda *_: 2500.0)
    solution, left = solved(prices(2, 8)[5:])
    assert 0 < left < 3 and solution.iterations.max() > 2500


def test_the_pilot_finds_each_clusters_basis_for_all_the_blocks():
    solution, left = solved(prices(2, 64))
    assert left == 0 and solution.iterations.max() < 50


@pytest.mark.parametrize("in_one_call", [False, True])
def test_a_solver_gives_way_too(in_one_call):
    problem = prices(8)
    solver = lpx.Solver(problem[0])
    solver.solve()
    with logged() as stages:
        calls = [problem.c[1:]] if in_one_call else problem.c[1:]
        found = np.hstack([solver.solve(c=c).objective for c in calls])
    assert sum(stage.members_in for stage in stages if stage.method == "interior point") >= 7
    np.testing.assert_allclose(found, lpx.solve(problem).objective[1:], rtol=1e-7)


def test_a_model_that_pivots_suit_has_no_limit(data, monkeypatch):
    """The interior-point method looks cheap on it, but it has no interior."""
    problem, limits = lpx.Problem(**job_workloads.least_adjustment("yeast_gem", 2)), []
    most_pivots = dispatch.most_pivots

    def noted(batch, vertex, first_pivots):
        limits.extend(most_pivots(batch, vertex, own) for own in (first_pivots, np.inf))
        return limits[0]

    monkeypatch.setattr(dispatch, "most_pivots", noted)
    assert lpx.solve(problem).success.all() and limits[0] == np.inf > limits[1]
