"""What all the papers' methods have in common."""

import ast
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import lpx
from tests.support.checks import assert_agrees, assert_vertices, padded, stacked
from tests.support.layouts import forced
from tests.support.needs import need
from tests.support.runners import on_host
from tests.support.stages import first_stage_alone

PAPERS = ["affine-scaling", "primal-affine", "entropic", "penalty", "active-set"]
VARIANTS = [
    lpx.AffineScaling(theta="printed"),
    lpx.AffineScaling(finish=False),
    lpx.PrimalAffine(finish=False),
    lpx.Entropic(search="newton"),
    lpx.Entropic(finish=False),
    lpx.Penalty(algorithm=2),
    lpx.ActiveSet(strategy="A"),
]
FAMILIES = [("standard", 6, 14), ("boxed", 6, 14), ("inequality", 12, 4), ("mixed", 9, 11)]


def all_families(count):
    problems = (lpx.random_problem(m, n, count, family=name) for name, m, n in FAMILIES)
    return stacked(padded(problem, 12, 14) for problem in problems)


@pytest.mark.parametrize("method", PAPERS)
def test_each_method_alone_on_every_backend(runner, method):
    problem = all_families(100 if runner.name in ("lanes", "general", "jax") else 25)
    if runner.name == "jax":
        solve = need("jax").jit(
            partial(lpx.solve, method=method, engine="array", history=True, max_iter=99)
        )
        solution = on_host(solve(runner.problem(problem)))
        steps = np.isfinite(solution.history.objective).sum(axis=1)
        np.testing.assert_array_equal(steps, solution.iterations + 1)
    else:
        solution = runner.solve(problem, method=method)
    assert_agrees(solution, problem, share=0.99)


@pytest.mark.parametrize("method", VARIANTS, ids=str)
def test_variants(method):
    problem = all_families(100)
    assert_agrees(lpx.solve(problem, method=method, engine="fused"), problem, share=0.99)


def test_steepest_descent_solves_a_small_problem():
    problem = lpx.random_problem(2, 5, 20, family="boxed")
    assert_agrees(
        lpx.solve(problem, method=lpx.Entropic(search="steepest"), engine="fused"), problem
    )


@pytest.mark.parametrize("method", PAPERS)
def test_problems_with_no_optimum(method):
    problem = lpx.random_problem(12, 14, 200, family="any")
    solution = lpx.solve(problem, method=method, engine="fused")
    pivots = method in ("penalty", "active-set")
    assert_agrees(solution, problem, share=float(pivots))
    assert pivots or set(solution.status) <= {0, 1, 4}


@pytest.mark.parametrize("method", ["interior-point", *PAPERS])
@pytest.mark.parametrize("vertex", [False, True])
def test_history_ends_at_the_solution(method, vertex):
    problem = lpx.random_problem(4, 9, 3, family="boxed")
    solution = lpx.solve(problem, method=method, history=True, vertex=vertex, engine="array")
    history = solution.history
    assert history.x.shape == (3, solution.iterations.max() + 1, 9)
    for k, last in enumerate(solution.iterations):
        assert history.objective[k, last] == pytest.approx(solution.objective[k], abs=1e-6)
        assert np.isnan(history.measure[k, last + 1 :]).all()
    assert solution[1].history.objective.ndim == 1
    if vertex:
        assert_vertices(solution, problem)


@pytest.mark.parametrize("columns", [2, 9])
def test_both_engines_record_the_same_history(columns):
    problem = lpx.random_problem(1, columns, 3, family="boxed")
    solve = partial(lpx.solve, problem, method="interior-point", history=True)
    with forced("specialised"):
        found = solve(engine="fused").history
    for own, expected in zip(found, solve(engine="array").history, strict=True):
        np.testing.assert_allclose(own, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        (lpx.AffineScaling, "row_dual"),
        (partial(lpx.Entropic, first_mu=0.01), "row_dual"),
        (lpx.PrimalAffine, "x"),
        (lpx.Penalty, "x"),
        (lpx.ActiveSet, "x"),
    ],
)
def test_a_good_start_saves_steps_and_a_bad_one_costs_no_answer(options, field):
    problem = lpx.random_problem(6, 14, 30)
    cold, best = (
        lpx.solve(problem, method=options(), engine="array"),
        lpx.solve(problem, vertex=True),
    )
    warm = lpx.solve(problem, method=options(start=getattr(best, field)), engine="array")
    assert_agrees(warm, problem)
    assert warm.iterations.mean() < cold.iterations.mean()
    assert_agrees(
        lpx.solve(problem, method=options(), warm_start=best[0], engine="array"), problem, share=0.9
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: lpx.Entropic(search="uphill"),
        lambda: lpx.AffineScaling(tau=1),
        lambda: lpx.PrimalAffine(alpha="big"),
        lambda: lpx.Penalty(mu=-1),
        lambda: lpx.ActiveSet(strategy="C"),
    ],
)
def test_bad_options_are_named(build):
    with pytest.raises(ValueError, match=r"^(search|tau|alpha|mu|strategy) must be"):
        build()


def test_no_method_imports_an_array_library():
    for path in (Path(lpx.__file__).parent / "_methods").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                name = getattr(node, "module", None) or node.names[0].name
                assert not name.startswith(
                    ("numpy", "jax", "cupy", "torch", "lpx._backends", "lpx._fused")
                )


def test_degenerate_vertices_seldom_need_a_second_stage():
    """An assignment has half as many positive entries as rows."""
    each, every = np.identity(8), np.ones(8)
    A = np.vstack([np.kron(each, every), np.kron(every, each)])
    problem = lpx.Problem(np.random.default_rng(0).random((200, 64)), A, 1, 1)
    with first_stage_alone():
        assert_agrees(lpx.solve(problem, method="interior-point"), problem, share=0.95)


@pytest.mark.parametrize("options", [lpx.AffineScaling, lpx.PrimalAffine, lpx.Entropic])
def test_finishing_on_a_face_saves_steps(options):
    problem = lpx.random_problem(6, 14, 30)
    early, late = (
        lpx.solve(problem, method=options(finish=finish), engine="array")
        for finish in (True, False)
    )
    assert early.success.all() and early.iterations.sum() < late.iterations.sum()
