"""A status is a proof, on problems built to break it."""

import json
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import lpx
from lpx._pipeline.plans import METHODS
from tests.support.checks import assert_vertices
from tests.support.needs import ROOT
from tests.support.reference import judge, members
from tests.support.troublesome import KINDS, troublesome

SHAPES = [(4, 6), (8, 5), (10, 14)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_hundred_thousand_troublesome_problems(kind):
    uncertified = 0
    for m, n in SHAPES:
        fields, clean = troublesome(kind, m, n, 4800, seed=1)
        solution = lpx.solve(lpx.Problem(**fields), engine="fused", threads=1)
        wrong, given_up = judge(solution.status, solution.objective, clean)
        assert not wrong.any()
        uncertified += given_up.sum()
    assert uncertified <= 1


@pytest.mark.parametrize("method", [*METHODS, lpx.Penalty(algorithm=2)], ids=str)
def test_no_method_makes_a_wrong_claim(method):
    fields, clean = troublesome("everything", 4, 6, 2000, seed=0)
    solution = lpx.solve(lpx.Problem(**fields), method=method, engine="fused", max_iter=150)
    assert not judge(solution.status, solution.objective, clean)[0].any()


@pytest.mark.parametrize("kind", ["integer", "dependent", "open_face", "no_interior", "loose"])
def test_degenerate_problems_reach_a_basis(kind, engine):
    fields, clean = troublesome(kind, 10, 14, 200, seed=2)
    solution = lpx.solve(lpx.Problem(**fields), vertex=True, engine=engine)
    assert not np.any(judge(solution.status, solution.objective, clean))
    assert_vertices(solution, lpx.Problem(**fields))


def test_a_huge_entry_excuses_no_error_in_an_unrelated_row():
    A = [[0, 2e-4, 0], [1e4, 0, 0]]
    problem = lpx.Problem([0, 0, -1e4], A, [-1e9, -1e4], [1e-4, 1], [0, 2, 0], [1, 2, 1e13])
    for method in METHODS:
        assert lpx.solve(problem, method=method).status in (1, 2, 4)


def _least(weights, lower, upper, sizes):
    """The exact minimum of weights · v over a box. A weight that is a rounded zero is dropped."""
    total = Fraction(0)
    for weight, low, high, size in zip(weights, lower, upper, sizes, strict=True):
        if abs(weight) > size / 10**14:
            bound = low if weight > 0 else high
            assert math.isfinite(bound)
            total += weight * Fraction(bound)
    return total


@pytest.mark.parametrize("kind", KINDS)
def test_certificates_hold_in_rational_arithmetic(kind):
    exact = np.vectorize(Fraction, otypes=[object])
    fields, _ = troublesome(kind, 8, 5, 150, seed=3)
    solution = lpx.solve(lpx.Problem(**fields), engine="fused")
    assert {0, 2} <= set(solution.status)
    for member, (c, A, *limits) in zip(solution, members(fields), strict=True):
        (row_lower, row_upper, lower, upper), A = limits, exact(A)
        if member.status == lpx.Status.INFEASIBLE:
            y = exact(member.farkas)
            from_rows = _least(y, row_lower, row_upper, 0 * y)
            assert from_rows + _least(-A.T @ y, lower, upper, abs(A.T) @ abs(y)) > 0
        elif member.status == lpx.Status.UNBOUNDED:
            ray = exact(member.ray)
            change, slack = A @ ray, abs(A) @ abs(ray) / 10**14
            assert exact(c) @ ray < 0
            assert all(ray[lower > -np.inf] >= 0) and all(ray[upper < np.inf] <= 0)
            assert all((change >= -slack)[row_lower > -np.inf])
            assert all((change <= slack)[row_upper < np.inf])
        else:
            assert member.success
            assert all(lower <= member.x) and all(member.x <= upper)
            objective = exact(c) @ exact(member.x)
            assert float(objective) == pytest.approx(member.objective, rel=1e-6, abs=1e-6)


def test_units_do_not_change_the_answer(engine):
    problem = lpx.random_problem(6, 8, 200, family="any")
    rows = 10.0 ** np.random.default_rng(0).uniform(-6, 6, (200, 6))
    limits = {side: getattr(problem, side) * rows for side in ("row_lower", "row_upper")}
    other = replace(problem, c=1e-7 * problem.c, A=problem.A * rows[..., None], **limits)
    first, second = (lpx.solve(p, engine=engine) for p in (problem, other))
    np.testing.assert_array_equal(first.status, second.status)
    np.testing.assert_allclose(first.objective, 1e7 * second.objective, atol=1e-6)


def test_hard_cases_from_bug_reports(data, engine):
    paths = sorted((data / "hard_cases").glob("*.json"))
    assert paths
    for path in paths:
        case = json.loads(path.read_text())
        arguments = {k: case[k] for k in ("c", "A_ub", "b_ub", "A_eq", "b_eq", "bounds")}
        result = lpx.linprog(**arguments, engine=engine)
        assert result.status in case["statuses"], path.name
        if result.success:
            assert result.fun == pytest.approx(case["objective"], rel=1e-7, abs=1e-9), path.name


def test_a_vertex_is_found_where_rounded_data_is_feasible_only_within_atol():
    result = lpx.linprog([1, 2], A_eq=[[1, 1], [1, 1]], b_eq=[1, 1 + 3e-9])
    assert result.success
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-8)


def test_a_proof_is_for_data_within_rounding():
    """The rows leave only x = 1, but a rounding of the first is doubled 59 times."""
    A = np.eye(60)[1:] - 2 * np.eye(60)[:-1]
    solution = lpx.solve(lpx.Problem(np.eye(60)[-1], A, -1, lower=np.eye(60)[0], upper=1))
    assert solution.success
    assert (A @ solution.x + 1 >= -16 * np.finfo(float).eps * (abs(A) @ solution.x + 1)).all()
    for page in ("README.md", "docs/statuses.md"):
        assert "2xₖ − 1" in (ROOT / page).read_text("utf-8")
