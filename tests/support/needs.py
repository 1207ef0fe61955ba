"""What is missing is a reason to skip on a user's machine, and a failure in CI."""

import importlib
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import lpx

ROOT = Path(__file__).parents[2]


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason, allow_module_level=True)


def need(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        missing(f"{module} is not installed")


def need_gpu():
    if "cupy" not in lpx.backends():
        pytest.skip("there is no GPU that CuPy can use")
    return importlib.import_module("cupy")


def run_python(code, *arguments):
    """What a fresh interpreter prints."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
