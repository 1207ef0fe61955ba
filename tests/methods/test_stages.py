"""Each stage of "auto" and each fast path does its own work, in a bounded number of steps."""

from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pytest

import lpx
from bench import job_workloads, workloads
from lpx._api.batching import to_batch
from lpx._api.request import Request
from lpx._api.settings import Settings
from lpx._backends.numpy import host
from lpx._backends.numpy.ops import NumpyOps
from lpx._backends.registry import choose_backend
from lpx._core.program import EngineOptions
from lpx._fused.run.compiler import traced
from lpx._fused.run.signature import along_axes
from lpx._fused.trace.graph import reachable
from lpx._fused.trace.operations import Op
from lpx._methods.interior_point.homogeneous import Homogeneous
from lpx._methods.interior_point.predictor_corrector import Persistent, PredictorCorrector
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.method import Simplex
from lpx._methods.simplex.refine.method import Refinement
from lpx._methods.simplex.start import Crash
from lpx._methods.simplex.state import CycleCheck
from lpx._methods.simplex.tableau import Pivot
from lpx._pipeline import attempts
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.stages import Only, first_stage_alone, first_stages_alone, logged


@pytest.mark.parametrize(
    ("algorithm", "family", "most_steps"),
    [
        (PredictorCorrector(), "mixed", 16),
        (Persistent(damped=True), "mixed", 16),
        (Homogeneous(), "any", 30),
        (Simplex(Crash(), to_vertex=True), "any", 40),
        (Refinement(True), "any", 40),
    ],
    ids=["predictor-corrector", "damped", "homogeneous", "crossover", "refinement"],
)
def test_from_nothing(engine, algorithm, family, most_steps):
    problem = lpx.random_problem(7, 9, 60, family=family)
    solution = lpx.solve(problem, method=Only(algorithm), engine=engine)
    assert_agrees(solution, problem, share=0.98)
    assert 0 < solution.iterations.max() <= most_steps


def test_an_interior_point_names_a_unique_vertex(engine):
    problem = lpx.random_problem(6, 14, 60)
    with first_stage_alone():
        solution = lpx.solve(problem, vertex=True, engine=engine)
    assert solution.success.all()
    assert_vertices(solution, problem)


def test_crossover_leaves_an_optimal_face_in_a_few_pivots(engine):
    problem = replace(lpx.random_problem(6, 14, 60), c=np.zeros(14))
    inside = lpx.solve(problem, method="interior-point", engine=engine)
    with first_stages_alone(3), logged() as stages:
        solution = lpx.solve(problem, method="interior-point", vertex=True, engine=engine)
    assert [stage.method for stage in stages][-1] == "crossover"
    assert solution.success.all() and (solution.iterations <= inside.iterations + 14).all()
    assert_vertices(solution, problem)


@pytest.mark.parametrize("task", ["deletions", "variability", "variability at the optimum"])
def test_pivots_from_the_reference_finish_a_genome_scale_batch(data, task):
    if task == "deletions":
        fields = job_workloads.deletions(job_workloads.E_COLI, 2583)
    else:
        share = 0.9 if task == "variability" else 1 + 1e-13
        fields = job_workloads.variability(job_workloads.E_COLI, 1000, share)
    with first_stage_alone():
        solution = lpx.solve(lpx.Problem(**fields), keep=())
    assert np.isin(solution.status, (0, 2) if task == "deletions" else 0).all()
    assert solution.iterations.mean() < 50


@pytest.mark.parametrize(
    ("build", "method", "engine"),
    [
        (lambda: workloads.random_standard(5, 10, 20_000), "interior point", "a lane kernel"),
        (lambda: workloads.grid_paths(12, 64), "interior point", "a sparse "),
        (lambda: workloads.random_standard(14, 52, 40), "interior point with dropped", "a "),
        (lambda: workloads.support_function(60, 6, 64), "simplex from a basis", "a "),
        (lambda: workloads.hull_membership(200, 5, 64), "simplex from a basis", "a "),
        (lambda: job_workloads.bell_transport(30, 64), "sparse simplex from a basis", "a sparse "),
    ],
    ids=["lanes", "sparse", "dropping", "primal", "dual", "LU"],
)
def test_a_batch_takes_the_path_that_was_made_for_it(build, method, engine):
    with logged() as stages:
        lpx.solve(lpx.Problem(**build()), engine="fused")
    first = next(stage for stage in stages if stage.members_in > 1)
    assert first.method.startswith(method) and first.engine.startswith(engine)
    assert first.members_left <= 0.02 * first.members_in


def test_a_large_dense_factorisation_goes_to_blas():
    with logged() as stages:
        lpx.solve(lpx.random_problem(450, 900), max_iter=1)
    assert stages[0].engine == "numpy's arrays"


def test_a_small_single_problem_builds_no_batch():
    with mock.patch.object(host, "run_plan", None):
        assert lpx.linprog([1], [[-1]], [-2]).fun == 2
        assert lpx.solve(lpx.random_problem(3, 5)).success


def test_large_results_reuse_their_memory():
    problem, made, empty = lpx.random_problem(2, 40, 1000), [], np.empty
    lpx.solve(problem, engine="fused")
    with mock.patch.object(np, "empty", lambda *given: made.append(empty(*given)) or made[-1]):
        assert lpx.solve(problem, engine="fused").x.nbytes > max(v.nbytes for v in made)


def test_a_large_model_takes_further_steps_when_its_answer_just_fails():
    problem, verdicts = lpx.Problem(**workloads.grid_paths(16, 1)), []

    def failing_once(*given, judge=attempts.judge):
        verdicts.append(judge(*given))
        return verdicts[-1] | {"status": verdicts[-1]["status"] + 4.0 * (len(verdicts) == 1)}

    plain = lpx.solve(problem, engine="array")
    with first_stage_alone(), mock.patch.object(attempts, "judge", failing_once):
        solution = lpx.solve(problem, engine="array")
    assert solution.success.all() and solution.iterations == plain.iterations + 1


def test_a_large_model_is_tried_with_damping_only_if_it_is_nearly_feasible():
    problem = lpx.Problem(**workloads.grid_paths(16, 1))
    for options, second in (({"tol": 1e-20}, ""), ({}, "homogeneous ")):
        own = problem if options else replace(problem, upper=0.01)
        with logged() as stages:
            lpx.solve(own, method="interior-point", **options)
        assert [stage.method for stage in stages[:2]] == [
            "interior point",
            f"{second}interior point",
        ]


def test_members_keep_only_their_own_updates_of_a_large_tableau():
    batch = to_batch(
        lpx.Problem(**workloads.support_function(90, 40, 16)), choose_backend("numpy"), {}
    )
    batch.numbers.update(Settings().numbers(is_double=True))
    batch = (plan := Request(Settings()).plan(False, (90, 40))).set_up(
        batch, partial(host.run_plan, options=EngineOptions())
    )
    graph = traced(along_axes(plan.programs(batch)[0], batch, False, 4, True))[0].graph
    assert Op.NO_CHANGES in {node.op for node in reachable(graph.outputs, graph.group)[0]}


def test_a_round_that_made_no_progress_is_not_run_again():
    """No vertex can meet this tolerance, and pivots from the optimal one lead nowhere."""
    with logged() as stages:
        solution = lpx.solve(lpx.random_problem(6, 14), tol=1e-40)
    methods = [stage.method for stage in stages]
    assert not solution.success and methods.count("crossover") == methods.count("refinement") == 1


@pytest.mark.parametrize("length", [2, 3, 7, 20])
def test_a_repeated_basis_is_noticed(length):
    """Variables take turns in one place of the basis."""
    xp, zero, noticed = NumpyOps(np.dtype(float)), np.zeros((1, 1)), []
    check = CycleCheck.fresh(xp)
    for k in [*range(100, 130), *([*range(length)] * 30)]:
        leaving = noticed[-1][0] if noticed else 99
        basis = Basis(None, zero + leaving, zero + k)
        check, repeats = check.after(xp, basis, Pivot(zero, zero, None, None), False)
        noticed.append((k, repeats.item()))
    assert not any(seen for _, seen in noticed[: 30 + length]) and any(seen for _, seen in noticed)
