"""Inputs, errors, and what users do with a problem or a solution."""

import copy
import pickle
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import lpx
from lpx._backends import registry
from tests.support.needs import need, run_python

C, A, B = np.array([1.0, 2, 4]), np.array([[1.0, 1, 0], [0, 1, 1]]), np.array([2.0, 3])


def test_the_public_names():
    public = {name for name in vars(lpx) if not name.startswith("_")}
    # A star import of `cobra` would hide COBRApy.
    assert public == {*lpx.__all__, "cobra"}


def test_importing_and_one_small_solve_load_nothing_heavy():
    code = """
        import sys, lpx
        assert lpx.linprog([1, 2], [[-1, -1]], [-1]).fun == 1
        heavy = "jax", "cupy", "torch", "matplotlib", "dask", "scipy"
        print([name for name in heavy if name in sys.modules])
    """
    assert run_python(code) == "[]"


def _memory_mapped(array, folder):
    np.save(path := folder / f"{array.size}.npy", array)
    return np.load(path, mmap_mode="r")


@pytest.mark.parametrize(
    "convert",
    [
        lambda a, _: a.tolist(),
        lambda a, _: a.astype(np.uint8),
        lambda a, _: a.astype(bool) if a.ndim == 2 else a,
        lambda a, _: a.astype(">f8"),
        lambda a, _: np.repeat(a, 2, axis=-1)[..., ::-2][..., ::-1],
        lambda a, _: sparse.csc_matrix(a) if a.ndim == 2 else a,
        lambda a, _: (need("pandas").DataFrame if a.ndim == 2 else need("pandas").Series)(a),
        _memory_mapped,
    ],
)
def test_inputs_as_users_have_them(convert, engine, tmp_path):
    solution = lpx.solve(lpx.Problem(*(convert(a, tmp_path) for a in (C, A, B))), engine=engine)
    np.testing.assert_allclose(solution.x, [0, 3, 0], atol=1e-7)


def test_callers_arrays_are_not_changed(engine):
    problem = lpx.random_problem(4, 6, 30, family="any")
    before = pickle.dumps(problem)
    lpx.solve(problem, vertex=True, engine=engine)
    assert pickle.dumps(problem) == before


def test_a_huge_problem_is_refused_before_allocating():
    huge, c = sparse.coo_array((300_000, 600_000)), np.zeros(600_000)
    tracemalloc.start()
    for call in (lambda: lpx.Problem(c, huge), lambda: lpx.linprog(c, huge, c[::2])):
        with pytest.raises(ValueError, match=r"would need about [\d,.]+ GB"):
            call()
    assert tracemalloc.get_traced_memory()[1] < 1e7
    tracemalloc.stop()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lpx.Problem([1, 2], A), "c has shape"),
        (lambda: lpx.Problem(C, C), "A must have shape"),
        (lambda: lpx.Problem(C, A, [1, 2, 3]), "row_lower has shape"),
        (lambda: lpx.Problem(np.ones((4, 3)), A, np.ones((5, 2))), "do not broadcast"),
        (lambda: lpx.Problem(C, A, upper=[1, None, 1]), "contains None"),
        (lambda: lpx.Problem(1j * C, A), "real numbers"),
        (lambda: lpx.Problem(need("torch").ones(3), A), "does not mix"),
        (lambda: lpx.solve(lpx.Problem(C, A), method="simplex"), "unknown method"),
        (lambda: lpx.solve(lpx.Problem(C, A), engine="turbo"), "unknown engine"),
        (lambda: lpx.solve(lpx.Problem(C, A), backend="tensorflow"), "unknown backend"),
        (lambda: lpx.solve(lpx.Problem(C, A), threads=0), "threads must be"),
        (lambda: lpx.solve_smoothed(lpx.Problem(C, A), 0), "mu must be positive"),
        (lambda: lpx.solve(A), "must be an lpx.Problem"),
    ],
)
def test_misuse_names_the_argument(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_missing_backend_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    registry._named.cache_clear()
    with pytest.raises(ImportError, match="pip install cupy"):
        lpx.solve(lpx.Problem(C, A), backend="cupy")
    assert "numpy" in lpx.backends() and "cupy" not in lpx.backends()


def test_backend_selects_the_results_library():
    strict = need("array_api_strict")
    assert lpx.solve(lpx.Problem(C, A, B), backend=strict).x.__array_namespace__() is strict


def test_without_llvmlite_the_array_engine_serves():
    code = """
        import sys; sys.modules["llvmlite"] = None
        import lpx
        problem = lpx.random_problem(5, 10, 20000)
        assert lpx.solve(problem).success.all()
        try:
            lpx.solve(problem, engine="fused")
        except ImportError as error:
            print(error)
    """
    assert "pip install llvmlite" in run_python(code)


def test_solutions_index_print_and_pickle():
    problem = lpx.random_problem(4, 6, (3, 10), family="any")
    problem, solution = pickle.loads(pickle.dumps((problem, lpx.solve(problem))))
    assert solution[1, :4].x.shape == (4, 6)
    assert f"{solution.success.sum()} OPTIMAL" in repr(solution)
    assert "<table>" in solution._repr_html_()
    assert repr(problem) == "Problem(minimise, 4 rows, 6 columns, batch (3, 10), numpy float64)"


def test_raise_for_status_and_explain():
    names = {"row_names": ["protein", "salt"], "column_names": ["rice", "beans", "tofu"]}
    problem = lpx.Problem(C, A, [[2, -5], [9, -5]], upper=[4, 4, np.inf], **names)
    solution = lpx.solve(problem)
    solution[0].raise_for_status()
    with pytest.raises(lpx.SolveError, match=r"INFEASIBLE at 1\..*explain"):
        solution.raise_for_status()
    lines = [line.split("  (")[0].strip() for line in solution[1].explain(problem[1]).splitlines()]
    assert lines[1:] == ["row protein >= 9", "rice <= 4", "beans <= 4"]
    crossed = replace(problem[0], lower=[5, 0, 0])
    assert "5 <= rice <= 4" in lpx.solve(crossed).explain(crossed)


def test_progress_shows_a_bar(capsys, engine):
    lpx.solve(lpx.random_problem(3, 5, 100), progress=True, engine=engine)
    assert "100/100" in capsys.readouterr().err


def test_plots_draw_the_data():
    pyplot = need("matplotlib.pyplot")
    solution = lpx.solve(lpx.random_problem(4, 6, 20, family="any"), history=True)
    assert len(lpx.plot.convergence(solution).lines) == 20
    assert sum(bar.get_height() for bar in lpx.plot.statuses(solution).patches) == 20
    problem = lpx.Problem(
        [-1, -2], [[1, 1], [-1, 2]], row_upper=[4, 2], column_names=["$a_", "$\\b$"]
    )
    axes = lpx.plot.paths(problem)
    axes.figure.canvas.draw()
    np.testing.assert_allclose(axes.lines[-1].get_xydata(), [[2, 2]], atol=1e-7)
    pyplot.close("all")


@pytest.mark.parametrize("count", [3, 4000])
def test_certificates_are_nan_without_a_claim_however_they_are_reached(engine, count):
    problem = lpx.random_problem(4, 6, count, family="any")
    copies = lambda s: s, copy.copy, copy.deepcopy, replace, lambda s: s[...]
    for reach in (*copies, lambda s: pickle.loads(pickle.dumps(s))):
        solution = reach(lpx.solve(problem, engine=engine))
        for vectors, status in ((solution.farkas, 2), (solution.ray, 3)):
            assert vectors.flags.writeable
            assert (np.isnan(vectors) == (solution.status != status)[:, None]).all()
    assert b"_deferred" not in pickle.dumps(lpx.solve(problem, engine=engine))


def test_a_kernel_leaves_absent_certificates_untouched():
    solution = lpx.solve(lpx.random_problem(4, 6, 4000), engine="fused")
    assert not any(values.any() for values, _ in vars(solution)["_deferred"].values())
