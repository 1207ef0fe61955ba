"""Run a page's examples as its reader would."""

import re
import shlex
import subprocess
import sys

from tests.support.needs import need


def run_example(script, commands, folder):
    for module in set(re.findall(r"^import (jax|torch|dask|cvxpy|cobra)", script, re.M)):
        need(module)
    (folder / "example.py").write_text(script, "utf-8")
    for command in (["example.py"], *(["-m", *shlex.split(line)] for line in commands)):
        done = subprocess.run(
            [sys.executable, *command], cwd=folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
