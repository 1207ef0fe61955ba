"""Every example in the README and the docs runs, and so does every notebook."""

import os
import sys

import pytest

from tests.released import snapshot
from tests.support.examples import run_example
from tests.support.needs import ROOT, need

EXAMPLES = snapshot.examples(ROOT)
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("page", EXAMPLES)
def test_page(page, tmp_path):
    run_example(*EXAMPLES[page], tmp_path)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    notebook = need("nbformat").read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), (
        "commit notebooks without outputs"
    )
    need("nbclient").execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
