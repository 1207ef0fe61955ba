"""A genome-scale model: loose bounds, no interior, and coefficients of 1e-6."""

import numpy as np
import pytest

import lpx
from bench import job_workloads as jobs
from tests.support.checks import assert_agrees


def test_the_predictor_corrector_converges(data):
    S, lower, upper, growth = jobs.Metabolism.named(jobs.E_COLI)
    solution = lpx.solve(
        lpx.Problem(growth, S, 0, 0, lower, upper, maximize=True), method="interior-point"
    )
    assert solution.objective == pytest.approx(0.9823718127) and solution.iterations < 60


@pytest.mark.slow
@pytest.mark.parametrize("task", ["deletions", "variability"])
def test_every_member_is_certified(data, task):
    if task == "deletions":
        fields = jobs.deletions(jobs.E_COLI, 2583)
    else:
        fields = jobs.variability(jobs.E_COLI, 2583, 0.9)
    problem = lpx.Problem(**fields)
    solution = lpx.solve(problem, keep=())
    assert np.isin(solution.status, (0, 2)).all() and np.median(solution.iterations) <= 2
    sample = lpx.Problem(**fields | {"A": fields["A"].toarray()})[::401]
    assert_agrees(solution[::401], sample)
