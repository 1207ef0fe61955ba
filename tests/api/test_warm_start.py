"""Warm starts and ranging."""

from dataclasses import replace

import numpy as np
import pytest

import lpx
from lpx._core.libraries import to_numpy
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.stages import first_stage_alone

PROBLEM = lpx.random_problem(6, 9, 60, family="mixed")


def test_the_optimal_basis_needs_no_pivot(engine):
    first = lpx.solve(PROBLEM, vertex=True, engine=engine)
    again = lpx.solve(PROBLEM, vertex=True, warm_start=first, engine=engine)
    assert not again.iterations.any()
    np.testing.assert_array_equal(again.basis, first.basis)


@pytest.mark.parametrize("vertex", [True, False])
def test_a_small_change_needs_few_pivots(engine, vertex):
    first, rng = lpx.solve(PROBLEM, vertex=vertex, engine=engine), np.random.default_rng(0)
    changed = replace(PROBLEM, c=PROBLEM.c * rng.normal(1, 0.01, PROBLEM.c.shape))
    with first_stage_alone():
        solution = lpx.solve(changed, warm_start=first, engine=engine)
    assert_agrees(solution, changed)
    assert 0 < solution.iterations.mean() < 1


def test_a_poor_start_costs_no_correctness(engine):
    problem = lpx.random_problem(6, 9, 60, family="any", seed=1)
    other = lpx.solve(lpx.random_problem(6, 9, 60, family="any", seed=2), vertex=True)
    nonsense = replace(other, basis=np.ones_like(other.basis), x=1e30 * np.ones((60, 9)))
    for start in (other, other[0], nonsense):
        solution = lpx.solve(problem, warm_start=start, vertex=True, engine=engine)
        assert_agrees(solution, problem)
        assert_vertices(solution, problem)


def test_a_start_of_another_shape_is_refused():
    with pytest.raises(ValueError, match=r"warm_start\.x has shape \(3,\)"):
        lpx.solve(PROBLEM, warm_start=lpx.solve(lpx.random_problem(2, 3)))
    with pytest.raises(TypeError, match="locate_vertex"):
        lpx.solve(PROBLEM, warm_start=np.zeros(9))


def test_textbook_ranges(runner):
    A = np.array([[1.0, 0], [0, 2], [3, 2]])
    problem = lpx.Problem(np.array([3.0, 5]), A, row_upper=np.array([4.0, 12, 18]), maximize=True)
    solution = lpx.solve(problem, vertex=True)
    solution = replace(
        solution, **{k: runner.convert(getattr(solution, k)) for k in ("x", "basis", "status")}
    )
    ranges = lpx.ranging(runner.problem(problem), solution, engine=runner.engine)
    np.testing.assert_allclose(to_numpy(ranges.c), [[0, 7.5], [2, np.inf]], atol=1e-12)
    np.testing.assert_allclose(to_numpy(ranges.row_upper), [[2, np.inf], [6, 18], [12, 24]])


@pytest.mark.parametrize("name", ["c", "lower", "upper", "row_lower", "row_upper"])
def test_the_basis_changes_just_outside_each_range_and_not_inside(name):
    first = lpx.solve(PROBLEM, vertex=True)
    ranges, values = getattr(lpx.ranging(PROBLEM, first), name), getattr(PROBLEM, name)
    twin = name.replace("lower", "upper") if "lower" in name else name.replace("upper", "lower")
    # An equality's side follows its multiplier's sign.
    fixed = np.c_[PROBLEM.lower == PROBLEM.upper, PROBLEM.row_lower == PROBLEM.row_upper]
    for entry in range(3):
        for end, outwards in ((0, -1), (1, 1)):
            edge = ranges[:, entry, end]
            usable = np.isfinite(edge) & (np.ptp(ranges[:, entry], axis=1) > 1e-3)
            usable &= first.basis[:, entry] != 2
            for offset, stays in ((-1e-4, True), (1e-4, False)):
                moved = values.copy()
                moved[usable, entry] = edge[usable] + outwards * offset
                tied = np.where(getattr(PROBLEM, twin) == values, moved, getattr(PROBLEM, twin))
                changed = replace(PROBLEM, **{twin: tied, name: moved})
                after = lpx.solve(changed, vertex=True, warm_start=first, engine="fused")
                same = (after.iterations == 0) & ((after.basis == first.basis) | fixed).all(axis=1)
                assert ((after.success & same)[usable] == stays).all()


def test_ranging_needs_a_basis():
    with pytest.raises(ValueError, match="vertex=True"):
        lpx.ranging(PROBLEM, lpx.solve(PROBLEM))
