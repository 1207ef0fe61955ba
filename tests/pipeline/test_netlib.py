"""The small Netlib files. `python -m bench.netlib` solves them all."""

import csv

import pytest

import lpx
from tests.support.checks import assert_vertices


def _small(folder):
    with (folder / "reference.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if int(row["rows"]) * int(row["columns"]) < 70_000
        ]
    assert rows
    return [(row, lpx.read_mps(folder / f"{row['name']}.mps.gz")) for row in rows]


@pytest.mark.parametrize("vertex", [False, True])
def test_optima(data, vertex):
    for row, problem in _small(data / "netlib"):
        solution = lpx.solve(problem, vertex=vertex)
        assert solution.success, row["name"]
        assert solution.objective == pytest.approx(float(row["objective"]), rel=1e-7), row["name"]
        if vertex:
            assert_vertices(solution, problem)


def test_infeasible_files(data):
    for row, problem in _small(data / "netlib_infeasible"):
        assert lpx.solve(problem).status in ((0, 2) if row["name"] == "cplex2" else (2,)), row[
            "name"
        ]
