"""A `PatchedVector` gives what its vectors in full do, without their memory."""

import pickle
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import lpx
from lpx._api import blocks
from lpx._core.libraries import to_numpy
from tests.methods.test_revised_simplex import network
from tests.support.checks import peak_bytes
from tests.support.needs import need
from tests.support.stages import logged

ONE = replace(lpx.random_problem(5, 9, family="boxed"), lower=-np.ones(9), upper=np.ones(9))


def patched(name, batch=(12,), convert=np.asarray):
    rng, base = np.random.default_rng(0), getattr(ONE, name)
    index = rng.integers(-1, len(base), (*batch, 3))
    values = base[index] + rng.normal(0, 0.2, index.shape)
    return lpx.PatchedVector(*map(convert, (base, index, values)))


def assert_same(solution, expected):
    np.testing.assert_array_equal(to_numpy(solution.status), expected.status)
    np.testing.assert_allclose(to_numpy(solution.objective), expected.objective, rtol=1e-7)


def test_its_vectors_in_full():
    vector = lpx.PatchedVector([1, 2, 3], [[2, -1], [0, 0], [-1, -1]], [0.5, 7])
    assert np.asarray(vector).tolist() == [[1, 2, 0.5], [7, 2, 3], [1, 2, 3]]
    assert np.asarray(lpx.PatchedVector([1, 2], np.zeros((3, 0)), 0)).tolist() == [[1, 2]] * 3


@pytest.mark.parametrize("name", ["c", "lower", "upper", "row_lower", "row_upper"])
def test_for_every_vector(name, engine):
    vector = patched(name, (3, 4))
    problem, full = (replace(ONE, **{name: v}) for v in (vector, np.asarray(vector)))
    assert problem.batch_shape == (3, 4)
    assert_same(lpx.solve(problem, engine=engine), expected := lpx.solve(full))
    for key in (1, (2, 3), np.s_[:, 1:3], expected.success):
        assert_same(lpx.solve(problem[key]), expected[key])
    assert type(getattr(problem[0, 0], name)) is np.ndarray


def test_on_every_backend(runner):
    problem = replace(runner.problem(ONE), upper=patched("upper", convert=runner.convert))
    expected = lpx.solve(replace(ONE, upper=np.asarray(patched("upper"))))
    with mock.patch.object(blocks, "_FLOATS_PER_BLOCK", 60):
        assert_same(lpx.solve(problem, engine=runner.engine), expected)


def test_blocks_with_other_batched_data_and_a_warm_start():
    c = ONE.c * np.random.default_rng(0).normal(1, 0.1, (2, 1, 9))
    problem = replace(ONE, c=c, lower=patched("lower", (25,)), offset=np.arange(25))
    expected = lpx.solve(full := replace(problem, lower=np.asarray(problem.lower)), vertex=True)
    with mock.patch.object(blocks, "_FLOATS_PER_BLOCK", 60):
        assert_same(again := lpx.solve(problem, warm_start=expected, vertex=True), expected)
        ranges, history = lpx.ranging(problem, again), lpx.solve(problem, history=True).history
        assert_same(lpx.solve_smoothed(problem, 0.1), lpx.solve_smoothed(full, 0.1))
    assert not again.iterations[again.success].any() and history.x.shape[:2] == (2, 25)
    np.testing.assert_allclose(ranges.c, lpx.ranging(full, again).c)


def test_a_long_batch_is_never_held_in_full_and_is_set_up_once():
    model = network(1)[0]
    pairs = np.random.default_rng(0).integers(544, size=(30_000, 2))
    problem = replace(model, upper=lpx.PatchedVector(model.upper, pairs, 0))
    lpx.solve(problem[:9], keep=())
    with mock.patch.object(blocks, "_FLOATS_PER_BLOCK", 500_000), logged() as stages:
        solution, peak = peak_bytes(lambda: lpx.solve(problem, keep=(), threads=1))
    assert peak < 8 * 544 * 30_000 / 4
    assert [stage.method for stage in stages].count("sparse dual simplex") == 1
    sample = problem[::97]
    assert_same(solution[::97], lpx.solve(replace(sample, upper=np.asarray(sample.upper))))


def expected_gradient(vector):
    """By the values of a patch of the costs. An entry that is unused or overwritten has none."""
    x, index = lpx.solve(replace(ONE, c=np.asarray(vector))).x, vector.index
    overwritten = np.triu(index[:, :, None] == index[:, None, :], 1).any(-1)
    return np.where((index < 0) | overwritten, 0, np.take_along_axis(x, index, 1))


def test_gradients_by_its_values_in_jax():
    jax, vector = need("jax"), patched("c")

    def total(index, values):
        return lpx.solve(replace(ONE, c=lpx.PatchedVector(ONE.c, index, values))).objective.sum()

    gradient = jax.grad(total, 1)
    for function in (jax.jit(gradient), jax.vmap(gradient)):
        found = function(vector.index, vector.values)
        np.testing.assert_allclose(found, expected_gradient(vector), atol=1e-7)
    problem = replace(ONE, c=vector)
    assert_same(jax.jit(lpx.solve)(problem), lpx.solve(problem))
    assert np.isnan(jax.jit(total)(vector.index + 9, vector.values))


def test_gradients_by_its_values_in_torch():
    torch, vector = need("torch"), patched("c")
    values = torch.tensor(vector.values, requires_grad=True)
    tensors = {k: torch.tensor(v) for k, v in vars(ONE).items() if isinstance(v, np.ndarray)}
    c = lpx.PatchedVector(tensors.pop("c"), vector.index, values)
    lpx.solve(lpx.Problem(c, **tensors)).objective.sum().backward()
    np.testing.assert_allclose(values.grad, expected_gradient(vector), atol=1e-7)


def test_it_is_pickled_by_its_public_name():
    problem = replace(ONE, upper=patched("upper"))
    stored = pickle.dumps(problem)
    assert b"lpx._" not in stored
    assert_same(lpx.solve(pickle.loads(stored)), lpx.solve(problem))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lpx.PatchedVector([[1, 2]], [0], 1), "base must be one vector"),
        (lambda: lpx.PatchedVector([1, 2], [0.0], 1), "index must be integers"),
        (lambda: lpx.PatchedVector([1, 2], 0, 1), "index must be integers"),
        (lambda: lpx.PatchedVector([1, 2], [[2]], 1), "index holds 2"),
        (lambda: lpx.PatchedVector([1, 2], [[-2]], 1), "index holds -2"),
        (lambda: lpx.PatchedVector([1, 2], [[0]], [1, 2]), "both must be"),
        (lambda: replace(ONE, upper=lpx.PatchedVector([1], [[0]], 1)), "upper has shape"),
        (lambda: replace(ONE, offset=patched("c")), "costs or a bound"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError, IndexError), match=message):
        call()
