"""One model at real size: sparse matrices, `Patched` and `keep`."""

import copy
import pickle
import weakref
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import lpx
from bench import workloads
from lpx._backends.portable import stages
from lpx._cli.main import main
from lpx._fused.run import recycling
from tests.support.checks import assert_agrees, peak_bytes
from tests.support.needs import need
from tests.support.runners import on_host

VECTORS = ("x", "row_dual", "reduced_cost", "farkas", "ray", "basis")


def patched_problem(m=7, n=9, count=40, density=1.0):
    rng = np.random.default_rng(0)
    problem = lpx.random_problem(m, n, count, family="any", shared_matrix=True)
    base = problem.A * (rng.random((m, n)) < density)
    return replace(
        problem, A=lpx.Patched(base, [0, -1, 2], [3, 0, -1], rng.normal(size=(count, 3)))
    )


def chain(n):
    """Cover each link of a path. The optimum is n // 2."""
    A = sparse.eye_array(n - 1, n) + sparse.eye_array(n - 1, n, k=1)
    return lpx.Problem(np.ones(n), A, row_lower=1)


def test_patched_on_every_backend(runner):
    problem = patched_problem()
    A = problem.A
    own = lpx.Patched(runner.convert(A.base), A.rows, A.columns, runner.convert(A.values))
    converted = replace(runner.problem(replace(problem, A=A.base)), A=own)
    assert_agrees(on_host(lpx.solve(converted, engine=runner.engine)), problem)


@pytest.mark.parametrize("listed", [sparse.csc_array, np.asarray])
def test_a_patch_outside_a_sparse_pattern(engine, listed):
    problem = patched_problem(60, 90, 300 if engine == "fused" else 8, density=0.06)
    A = problem.A
    assert not A.base[A.rows, A.columns].all()
    own = replace(problem, A=lpx.Patched(listed(A.base), A.rows, A.columns, A.values))
    assert_agrees(lpx.solve(own, engine=engine)[: 40 if engine == "fused" else 8], problem[:40])


def test_patched_through_the_other_doors(tmp_path):
    problem = patched_problem()
    full = replace(problem, A=np.asarray(problem.A))
    solution = lpx.solve(problem, vertex=True)
    assert problem.batch_shape == (40,) and problem[3:5].A.shape == (2, 7, 9)
    np.testing.assert_allclose(lpx.ranging(problem, solution).c, lpx.ranging(full, solution).c)
    assert_agrees(lpx.locate_vertex(problem, solution.x), full)
    assert_agrees(lpx.solve(pickle.loads(pickle.dumps(problem))), full)
    k = int(np.argmax(solution.status == 2))
    assert solution[k].explain(problem[k]) == solution[k].explain(full[k])
    lpx.write_mps(problem[k], tmp_path / "one.mps")
    np.testing.assert_array_equal(lpx.read_mps(tmp_path / "one.mps").A, full.A[k])
    nothing = replace(problem, A=lpx.Patched(problem.A.base, [], [], np.zeros((40, 0))))
    assert_agrees(lpx.solve(nothing), replace(problem, A=problem.A.base))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 2, 2)), [0], [0], [1]), "one matrix"),
        ((np.ones((2, 2)), [0, 1], [0], [1]), "must be k, k"),
        ((np.ones((2, 2)), [0], [0], [1, 2]), "must be k, k"),
        ((np.ones((2, 2)), [0.5], [0], [1]), "integers"),
        ((np.ones((2, 2)), [2], [0], [1]), "has 2 rows"),
        ((np.ones((2, 2)), [1, -1], [0, 0], [1, 2]), r"\(1, 0\) is patched more than once"),
    ],
)
def test_a_bad_patch_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError, IndexError), match=message):
        lpx.Patched(*arguments)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_gradients_by_a_patchs_values(library):
    (base, rows, columns, values), rest = workloads.generated_efficiency(30)
    convert = need("jax.numpy").asarray if library == "jax" else need("torch").tensor

    def total(values, convert=np.asarray):
        A = lpx.Patched(convert(base), rows, columns, values)
        problem = lpx.Problem(A=A, **{name: convert(v) for name, v in rest.items()})
        return lpx.solve(problem, keep=(), vertex=True).objective.sum()

    grad = need("jax").grad if library == "jax" else need("torch").func.grad
    found = grad(lambda values: total(values, convert))(convert(values * 1.1))
    # An efficient unit's score has a kink.
    smooth = (
        lpx.solve(lpx.Problem(A=lpx.Patched(base, rows, columns, values), **rest)).objective < 0.99
    )
    change = np.random.default_rng(0).normal(size=values.shape) * values * 1e-7 * smooth[:, None]
    expected = (total(values * 1.1 + change) - total(values * 1.1 - change)) / 2
    np.testing.assert_allclose(np.vdot(np.asarray(found), change), expected, rtol=1e-5)


@pytest.mark.parametrize("vertex", [False, True])
@pytest.mark.parametrize("shared", [False, True])
def test_keep_changes_no_answer(engine, vertex, shared, monkeypatch):
    monkeypatch.setattr(stages, "FLOATS_PER_BLOCK", 3000)
    problem = lpx.random_problem(7, 9, (5, 20), family="any", shared_matrix=shared)
    whole = lpx.solve(problem, vertex=vertex, engine=engine)
    for keep in ((), "x", ["farkas", "objective", "ray"]):
        solution = lpx.solve(problem, vertex=vertex, engine=engine, keep=keep)
        for name in ("status", "objective", *VECTORS):
            if name in VECTORS and name not in ([keep] if keep == "x" else keep):
                assert getattr(solution[1], name) is None
            else:
                np.testing.assert_allclose(getattr(solution, name), getattr(whole, name), atol=1e-6)


def test_what_keep_left_out_is_asked_for_by_name():
    problem = lpx.Problem([1.0], [[1.0]], row_upper=-1)
    bare = lpx.solve(problem, keep=())
    with pytest.raises(ValueError, match='"farkas" in keep'):
        bare.explain(problem)
    with pytest.raises(ValueError, match="name it in keep"):
        lpx.solve(problem, warm_start=bare)
    with pytest.raises(ValueError, match="'y', but may name only"):
        lpx.solve(problem, keep=["y"])
    assert lpx.solve_each([problem], keep=["x"])[0].ray is None


def test_efficiency_scores_store_nothing_for_each_pair():
    patch, rest = workloads.generated_efficiency(2000)
    problem = lpx.Problem(A=lpx.Patched(*patch), **rest)
    lpx.solve(problem[:9], keep=())
    solution, peak = peak_bytes(lambda: lpx.solve(problem, keep=()))
    assert peak < 8 * 2000**2 / 2
    assert_agrees(solution[:20], problem[:20])


def test_a_sparse_matrix_beyond_the_dense_limit(tmp_path, capsys):
    problem, path = chain(6001), tmp_path / "chain.mps"
    lpx.write_mps(problem, path)
    read = pickle.loads(pickle.dumps(lpx.read_mps(path)))
    solution, peak = peak_bytes(lambda: lpx.solve(read))
    assert solution.objective == pytest.approx(3000) and peak < 8 * 6001**2 / 4
    assert sparse.issparse(read.A)
    result = lpx.linprog(problem.c, -problem.A, -np.ones(6000))
    assert result.fun == pytest.approx(3000) and result.slack.min() > -1e-9
    assert main(["solve", str(path), "--vertex"]) == 0
    assert main(["solve", str(path), "--method", "penalty"]) == 2
    assert f"{path}: A is too large" in capsys.readouterr().err
    with pytest.raises(ValueError, match=r"too large.*HiGHS"):
        lpx.Problem(np.ones(10**6), sparse.eye_array(10**6))


def test_problem_A_gives_what_it_always_gave(tmp_path):
    problem = chain(81)
    assert isinstance(problem.A, sparse.csr_array)
    lpx.write_mps(problem, tmp_path / "chain.mps")
    read = lpx.read_mps(tmp_path / "chain.mps")
    assert b"lpx._" not in pickle.dumps(read)
    assert lpx.solve(copy.deepcopy(read)).objective == pytest.approx(40)
    assert type(read.A) is np.ndarray
    read.A[:] *= 2
    assert lpx.solve(read).objective == pytest.approx(20)


def test_workspaces_of_ever_new_sizes_do_not_pile_up():
    def grow():
        for k in range(100):
            recycling.workspaces.empty((int(2**18 * 1.03**k),), np.dtype(np.uint8))

    assert peak_bytes(grow)[1] < 4 * 2**18 * 1.03**100


def test_a_workspace_that_has_grown_a_little_is_recycled():
    sizes = range(3_000_000, 3_000_900, 100)
    blocks = [weakref.ref(recycling.workspaces.empty((k,), np.dtype("u1")).base) for k in sizes]
    assert all(block() is blocks[-1]() for block in blocks)


def test_memory_is_recycled_only_when_its_last_view_is_gone():
    shape, dtype = (123, 456), np.dtype(float)
    first = recycling.results.empty(shape, dtype)
    address, view = first.ctypes.data, first[5:].T
    del first
    second = recycling.results.empty(shape, dtype)
    assert second.ctypes.data != address
    del view
    assert recycling.results.empty(shape, dtype).ctypes.data == address
