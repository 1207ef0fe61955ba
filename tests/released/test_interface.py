"""Whatever a release offered is still offered. Only optional arguments may be added."""

import json
from pathlib import Path

import pytest

from tests.released import snapshot
from tests.support.examples import run_example
from tests.support.needs import ROOT


@pytest.fixture(params=["format-1", "format-2"])
def released(request):
    folder = Path(__file__).parent / request.param
    return lambda name: json.loads((folder / f"{name}.json").read_text("utf-8"))


def test_every_signature(released):
    today = snapshot.signatures()
    for name, parameters in released("signatures").items():
        assert all(parameter in today[name] for parameter in parameters), name
        positional = [parameter for parameter in parameters if "POSITIONAL" in parameter[1]]
        assert today[name][: len(positional)] == positional, name
        assert all(new[2] is not None for new in today[name] if new not in parameters), name


def test_every_flag(released):
    today = snapshot.flags()
    for name, described in released("flags").items():
        assert set(described.pop("choices", ())) <= set(today[name].pop("choices", ())), name
        assert today[name] == described, name


@pytest.mark.slow
def test_every_example_runs_unchanged(released, tmp_path):
    """tests/docs runs those that are still in the docs as they were."""
    today, examples = snapshot.examples(ROOT), released("examples")
    assert len(examples) >= 11
    for page, example in examples.items():
        if example != today.get(page):
            (tmp_path / page).mkdir()
            run_example(*example, tmp_path / page)
