"""The architecture page shows the real tree, and no folder becomes a heap."""

import ast
import re
import tomllib

from tests.support.needs import ROOT

PACKAGE = ROOT / "lpx"
FOLDERS = [path.parent for path in PACKAGE.rglob("__init__.py")]


def test_the_page_lists_every_module():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    shown, path = set(), []
    for line in re.search(r"```text\n(lpx/.*?)```", page, re.S)[1].splitlines():
        words = line.split()
        if words and words[0].endswith("/"):
            path[(len(line) - len(line.lstrip())) // 2 :] = [words.pop(0)]
        shown |= {ROOT.joinpath(*path, f"{word}.py") for word in words}
    assert shown == {path for path in PACKAGE.rglob("*.py") if path.stem != "__init__"}


def test_folders_are_small_and_say_what_they_hold():
    for folder in FOLDERS:
        files = [path for path in folder.iterdir() if path.is_file()]
        assert len(files) <= (8 if folder == PACKAGE else 14), folder
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))), folder


def test_each_folder_is_under_a_contract_on_its_imports():
    """import-linter enforces them. A folder that none of them orders could import anything."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    contracts = settings["tool"]["importlinter"]["contracts"]
    ordered = {c["containers"][0] for c in contracts if c["type"] == "layers" and c["exhaustive"]}
    for folder in FOLDERS:
        if sum(other.parent == folder for other in FOLDERS) > 2:
            assert ".".join(folder.relative_to(ROOT).parts) in ordered
