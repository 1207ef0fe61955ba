"""Every example in the README and the docs runs, and so does every notebook."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from tests.needs import ROOT, need

_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in p.read_text("utf-8")
]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page(page, tmp_path):
    blocks = _BLOCK.findall(page.read_text("utf-8"))
    script = "\n".join(code for language, code in blocks if language == "python")
    for module in set(re.findall(r"^import (jax|torch|dask)", script, re.M)):
        need(module)
    (tmp_path / "example.py").write_text(script, "utf-8")
    lines = [line for language, code in blocks if language == "sh" for line in code.splitlines()]
    commands = [["-m", *shlex.split(line)] for line in lines if line.startswith("lpx ")]
    for command in (["example.py"], *commands):
        done = subprocess.run(
            [sys.executable, *command], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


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
