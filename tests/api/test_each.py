"""Problems of different shapes, and the short path for one problem."""

from dataclasses import replace

import numpy as np
import pytest

import lpx
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.needs import need, run_python

SHAPES = [(1, 1), (3, 9), (9, 3), (17, 17), (60, 90), (0, 2), (2, 0)]


def assorted():
    problems = [lpx.random_problem(m, n, family="any", seed=m) for m, n in SHAPES if m and n]
    return problems + [lpx.Problem(np.ones(n), np.ones((m, n))) for m, n in SHAPES if not m * n]


@pytest.mark.parametrize("threads", [1, 3])
def test_solutions_keep_their_order(threads, engine):
    problems = assorted() * 2 + [lpx.random_problem(100, 150)]
    solutions = lpx.solve_each(iter(problems), vertex=True, threads=threads, engine=engine)
    assert [solution.x.shape for solution in solutions] == [p.c.shape for p in problems]
    for problem, solution in zip(problems, solutions, strict=True):
        if problem.A.size:
            assert_agrees(solution, problem)
            assert_vertices(solution, problem)


@pytest.mark.parametrize("vertex", [False, True])
def test_small_problems_that_share_a_job_get_just_what_solve_gives(vertex):
    shapes = np.random.default_rng(0).integers(1, 30, (200, 2)).tolist()
    problems = [
        replace(lpx.random_problem(m, n, family="any", seed=k), maximize=k % 7 == 0, offset=k)
        for k, (m, n) in enumerate(shapes)
    ]
    solutions = lpx.solve_each(problems, vertex=vertex)
    assert {int(solution.status) for solution in solutions} == {0, 2, 3}
    for problem, solution in zip(problems, solutions, strict=True):
        np.testing.assert_equal(vars(solution), vars(lpx.solve(problem, vertex=vertex)))


def test_options_reach_every_problem(capsys):
    problems = [lpx.random_problem(3, n) for n in (5, 6, 7)]
    first = lpx.solve_each(problems, vertex=True, progress=True)
    assert "3/3" in capsys.readouterr().err
    again = lpx.solve_each(problems, warm_start=first)
    assert [int(solution.iterations) for solution in again] == [0, 0, 0]
    assert lpx.solve_each(problems, history=True, method="penalty")[0].history is not None
    assert lpx.solve_each([]) == []


def test_each_keeps_its_own_library_and_float_type():
    torch = need("torch")
    problems = [
        lpx.random_problem(3, 5, dtype="float32"),
        lpx.random_problem(3, 6, backend="torch"),
    ]
    assert [s.x.dtype for s in lpx.solve_each(problems)] == [np.float32, torch.float64]


@pytest.mark.parametrize(
    ("problems", "options", "message"),
    [
        ([lpx.random_problem(2, 3), "lp"], {}, r"problems\[1\] must be an lpx.Problem"),
        ([lpx.random_problem(2, 3, 4)], {}, r"problems\[0\] is a batch"),
        (lpx.random_problem(2, 3), {}, "a list of Problems"),
        ([], {"colour": 1}, "'colour'"),
        ([], {"method": "magic"}, "unknown method"),
        ([lpx.random_problem(2, 3)], {"warm_start": []}, "one for each problem"),
    ],
)
def test_misuse_is_named(problems, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lpx.solve_each(problems, **options)


def test_the_short_path_gives_what_a_batch_of_one_does():
    for problem in assorted()[:5]:
        alone = lpx.solve(problem, vertex=True)
        batched = lpx.solve(lpx.Problem(**vars(problem) | {"c": problem.c[None]}), vertex=True)[0]
        for name, values in vars(alone).items():
            if values is not None:
                assert (values.dtype, values.shape) == (
                    vars(batched)[name].dtype,
                    vars(batched)[name].shape,
                )
                np.testing.assert_allclose(values, vars(batched)[name], atol=1e-9, err_msg=name)


def test_importing_lpx_loads_nothing_heavy():
    heavy = [
        "llvmlite",
        "scipy",
        "jax",
        "matplotlib",
        "tqdm",
        "numpy.random",
        "array_api_compat.numpy",
    ]
    assert run_python(f"import lpx, sys; print([m for m in {heavy} if m in sys.modules])") == "[]"
