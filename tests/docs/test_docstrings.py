"""Every public docstring gives its arguments, its result and an example, which runs."""

import doctest
import inspect
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import lpx
from tests.support.needs import need

METHODS = ["CvxpyModel.solve", "CvxpyModel.problem", "Entropic.mu_for", "Solution.explain"]
METHODS += ["Solution.raise_for_status", "Solver.solve", "Solver.add_rows", "Solver.add_columns"]
METHODS += ["plot.convergence", "plot.paths", "plot.statuses"]
PUBLIC = sorted({*lpx.__all__, *METHODS, *(f"cobra.{own}" for own in lpx.cobra.__all__)} - {"plot"})
LIBRARIES = {"cp": "cvxpy", "cobra": "cobra"}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(public := attrgetter(name)(lpx))
    if not inspect.isclass(public):
        signature = inspect.signature(public)
        assert "Args:" in text or not signature.parameters.keys() - {"self"}
        assert "Returns:" in text or signature.return_annotation in (None, "None")
    names = {alias: need(own) for alias, own in LIBRARIES.items() if f"{alias}." in text}
    names |= {"lpx": lpx, "np": np, "Path": Path}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
