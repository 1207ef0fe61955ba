"""The architecture page shows the real tree, and no folder becomes a heap."""

import re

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
        assert folder == PACKAGE or "import" in (folder / "__init__.py").read_text("utf-8")
