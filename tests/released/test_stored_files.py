"""Files that a release really wrote still open, whole."""

import dataclasses
import io
import json
import pickle
import shutil
import typing
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import lpx
from tests.released import snapshot
from tests.support.needs import need, run_python

HERE = Path(__file__).parent
today = cache(snapshot.objects)
# How far a solver went is not stored data.
OF_THE_RUN = {"iterations", "nit", "primal_residual", "dual_residual", "gap"}


@pytest.fixture(params=["format-1", "format-2"])
def files(request):
    return HERE / request.param


def assert_same(stored, fresh, name=""):
    assert type(stored) is type(fresh), name
    if isinstance(stored, type):
        assert stored is fresh
        return
    if isinstance(stored, lpx.History):
        # A method's path may change. Its ends do not.
        stored, fresh = ((*h.x.shape[1:], h.x[-1], h.objective[-1]) for h in (stored, fresh))
    elif dataclasses.is_dataclass(stored):
        stored, fresh = (
            {f.name: getattr(v, f.name) for f in dataclasses.fields(v)} for v in (stored, fresh)
        )
    elif hasattr(stored, "_asdict"):
        stored, fresh = stored._asdict(), fresh._asdict()
    elif isinstance(stored, partial):
        stored, fresh = (stored.func, stored.keywords), (fresh.func, fresh.keywords)
    elif isinstance(stored, Exception):
        stored, fresh = stored.args, fresh.args
    elif sparse.issparse(stored):
        stored, fresh = stored.toarray(), fresh.toarray()

    if isinstance(stored, dict):
        for key in stored.keys() - OF_THE_RUN:
            assert_same(stored[key], fresh[key], f"{name}.{key}")
    elif isinstance(stored, list | tuple):
        for pair in zip(stored, fresh, strict=True):
            assert_same(*pair, name)
    elif isinstance(stored, float) or getattr(stored, "dtype", None) == np.float64:
        np.testing.assert_allclose(stored, fresh, atol=1e-7, err_msg=name, strict=True)
    else:
        np.testing.assert_array_equal(stored, fresh, err_msg=name, strict=True)


@pytest.mark.parametrize("protocol", [2, 5])
def test_pickles_load_as_todays_objects(files, protocol):
    stored = pickle.loads((files / f"objects-{protocol}.pickle").read_bytes())
    assert_same(stored, today())
    again = stored["partial"](stored["problem"], warm_start=stored["vertex"])
    assert again.objective == 37.5 and again.iterations == 0
    assert "row 0 >= 9" in stored["solutions"][2].explain(stored["batch"][2])
    assert lpx.solve(stored["sparse"]).objective == pytest.approx(1)
    for options in stored["options"]:
        assert lpx.solve(stored["problem"], method=options).objective == pytest.approx(37.5)


@pytest.mark.parametrize("protocol", [2, 5])
def test_what_format_2_added_loads_and_works(protocol):
    need("cvxpy")
    stored = pickle.loads((HERE / f"format-2/later-{protocol}.pickle").read_bytes())
    fresh = snapshot.later_objects()
    for problem, expected in zip(stored["patched problems"], [[6, 4]] * 2, strict=True):
        np.testing.assert_allclose(lpx.solve(problem).objective, expected)
    np.testing.assert_allclose(lpx.solve(stored["sparse batch"]).objective, [1, 2])
    with pytest.raises(lpx.SolveError, match="Raise max_iter"):
        stored["given up"].raise_for_status()

    (source, model, result), (_, _, expected) = stored.pop("cvxpy"), fresh["cvxpy"]
    assert_same(stored, fresh)
    again = model.solve({source.param_dict["cap"]: [1.0, 2.0, -1.0]})
    assert_same(result.solution, expected.solution)
    for item in (*source.variables(), *source.constraints):
        np.testing.assert_allclose(result[item], again[item], atol=1e-7)
    np.testing.assert_allclose(result[source.var_dict["x"]][:2], [[0.5, 1.75], [1, 1.5]])


def test_a_pickle_loads_before_lpx_is_imported(files):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['solutions'])"
    assert "1 OPTIMAL, 1 INFEASIBLE" in run_python(code, files / "objects-5.pickle")


def test_new_pickles_name_only_public_paths():
    modules = set()

    class Listening(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    stored = {name: value for name, value in today().items() if name != "method"}
    assert_same(Listening(io.BytesIO(pickle.dumps(stored))).load(), today())
    assert {module for module in modules if module.startswith("lpx")} == {"lpx", "lpx.plot"}


def test_annotations_still_resolve():
    for record in (lpx.Problem, lpx.Solution, lpx.History, lpx.Entropic):
        assert typing.get_type_hints(record)


@pytest.mark.parametrize("name", ["free.mps", "free.mps.gz", "fixed.mps"])
def test_mps_files(files, name):
    for field, value in vars(snapshot.bakery()).items():
        np.testing.assert_array_equal(getattr(lpx.read_mps(files / name), field), value)


def test_the_command_writes_the_same_formats(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("free.mps", "problems.npz"):
        shutil.copy(files / name, name)
    for command in snapshot.COMMANDS:
        assert snapshot.command_line()(command.split()) in (0, 1)
        name = command.split()[-1]
        if name.endswith(".json"):
            assert_same(*(json.loads(p.read_text("utf-8")) for p in (files / name, Path(name))))
        else:
            with np.load(files / name) as stored, np.load(name) as fresh:
                assert stored.keys() <= fresh.keys()
                assert_same(dict(stored), dict(fresh))


def test_a_stored_npz_is_a_warm_start(files):
    with np.load(files / "single.npz") as stored:
        earlier = lpx.Solution(**{k: v for k, v in stored.items() if not k.endswith("_names")})
    assert lpx.solve(snapshot.bakery(), warm_start=earlier).iterations == 0
