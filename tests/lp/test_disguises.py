"""No wrong claim on easy problems in disguise, and next to none given up."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import lpx
from lpx._pipeline.plans import METHODS
from tests.support.disguises import DISGUISES, disguised


def in_disguise(name, m, n, size, seed=0, most=36):
    # Rows and columns both vary, and both up and down.
    return disguised(name, m, n, size, seed, most - 6 * (name == "wild_units"))


@pytest.mark.parametrize("vertex", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_over_a_hundred_thousand_members(vertex):
    members = 0
    for name in DISGUISES:
        problems = in_disguise(name, 6, 7, 8000)
        solution = lpx.solve(lpx.Problem(**problems.fields), vertex=vertex, engine="fused")
        wrong, given_up = problems.mistakes(solution)
        assert not wrong.any(), name
        assert given_up.mean() <= 0.001, name
        members += len(wrong)
    assert members > 100_000


@pytest.mark.slow
@pytest.mark.parametrize(("m", "n", "size"), [(3, 4, 4000), (14, 6, 2000), (24, 30, 200)])
def test_other_shapes(m, n, size):
    for name in DISGUISES:
        problems = in_disguise(name, m, n, size, seed=1)
        wrong, given_up = problems.mistakes(
            lpx.solve(lpx.Problem(**problems.fields), engine="fused")
        )
        assert not wrong.any(), name
        assert given_up.mean() <= 0.001, name


def test_refinement_on_every_engine(runner):
    parts = [in_disguise(name, 3, 4, 16) for name in ("column_shear", "row_shear", "far_origin")]
    fields = {k: np.concatenate([part.fields[k] for part in parts]) for k in parts[0].fields}
    problems = parts[0]._make([fields, *map(np.concatenate, list(zip(*parts, strict=True))[1:])])
    assert not np.any(problems.mistakes(runner.solve(lpx.Problem(**fields))))


@pytest.mark.slow
@pytest.mark.parametrize("method", list(METHODS)[1:])
def test_a_named_method_is_never_wrong(method):
    for name in DISGUISES:
        problems = in_disguise(name, 6, 7, 1000)
        solution = lpx.solve(lpx.Problem(**problems.fields), method=method, engine="fused")
        assert not problems.mistakes(solution)[0].any(), name


@pytest.mark.slow
@pytest.mark.parametrize("most", [8, 20])
def test_float32_is_never_wrong_at_its_own_tolerance(most):
    """Its rounding may forgive a conflict at such multiples, so the problems here have none."""
    for name in DISGUISES:
        problems = in_disguise(name, 6, 7, 2000, most=most).in_float32()
        solution = lpx.solve(lpx.Problem(**problems.fields), engine="fused")
        wrong = problems.mistakes(solution, tol=1e-3, rounding=1e-4)[0]
        assert not wrong[problems.status == 0].any(), name


@pytest.mark.parametrize("varied", [("c",), ("lower", "row_upper"), ("c", "upper")], ids="-".join)
@pytest.mark.parametrize("size", [40, pytest.param(300, marks=pytest.mark.slow)])
def test_from_another_members_tableau(varied, size):
    rng, given_up = np.random.default_rng(0), []
    for name in DISGUISES:
        problems, found = in_disguise(name, 6, 7, size), []
        for member in lpx.Problem(**problems.fields):
            others = {k: getattr(member, k) * rng.uniform(-1, 2, (8, 1)) for k in varied}
            changed = {k: np.r_[[getattr(member, k)], values] for k, values in others.items()}
            found.append(lpx.solve(replace(member, **changed), vertex=True, keep=())[0])
        wrong, left = problems.mistakes(_joined(found))
        assert not wrong.any(), name
        given_up += list(left)
    assert np.mean(given_up) <= 0.001


@pytest.mark.parametrize("size", [100, pytest.param(3000, marks=pytest.mark.slow)])
def test_one_at_a_time(size):
    for name in DISGUISES:
        problems = in_disguise(name, 6, 7, size)
        wrong, given_up = problems.mistakes(_joined(lpx.solve_each(lpx.Problem(**problems.fields))))
        assert not wrong.any(), name
        assert given_up.mean() <= 0.001, name


def _joined(solutions):
    names = "status", "objective"
    return SimpleNamespace(**{k: np.array([getattr(s, k) for s in solutions]) for k in names})
