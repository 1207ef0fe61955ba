"""The simplex method on a sparse LU: each of its parts alone, and what it claims."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import lpx
from bench import job_workloads, textbook_models, workloads
from lpx._fused.run import launch
from lpx._pipeline import dispatch
from lpx._pipeline.set_up.reference import typical_vector
from tests.methods.test_dual_simplex import VARIED, scenarios
from tests.support import inherited
from tests.support.checks import assert_agrees, assert_vertices, peak_bytes
from tests.support.layouts import as_sparse_models
from tests.support.needs import need
from tests.support.stages import first_stage_alone, logged


def network(count=64, side=17, spread=0.05):
    """Shortest paths within a budget, large enough for the LU. The arcs' lengths vary."""
    fields, rng = workloads.grid_paths(side, 1), np.random.default_rng(0)
    c = fields["c"] * rng.normal(1, spread, (count, fields["c"].size))
    A = sparse.csr_array(np.vstack([fields["A"], rng.uniform(1, 2, c.shape[1])]))
    limits = np.r_[fields["row_lower"], 0], np.r_[fields["row_upper"], 4 * side]
    return lpx.Problem(c, A, *limits, fields["lower"], fields["upper"])


def dense(problem):
    return replace(problem, A=problem.A.toarray())


def alone(problem, **options):
    with as_sparse_models(), first_stage_alone(), logged() as stages:
        solution = lpx.solve(problem, **options)
    assert all(stage.method.startswith("sparse") for stage in stages)
    return solution


@pytest.mark.parametrize("vertex", [False, True])
def test_from_nothing(vertex):
    problem = lpx.random_problem(7, 9, 200, family="any")
    solution = alone(problem, vertex=vertex)
    assert {0, 2, 3} == set(solution.status) and 0 < solution.iterations.max() <= 2 * (7 + 9)
    assert_agrees(solution, problem)
    if vertex:
        assert_vertices(solution, problem)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("varied", VARIED)
def test_from_known_bases(varied, maximize):
    least, sign = scenarios(varied, count=400), -1 if maximize else 1
    problem = replace(least, c=sign * least.c, maximize=maximize)
    solution = alone(problem, vertex=True)
    assert_agrees(replace(solution, objective=sign * solution.objective), least)
    assert_vertices(solution, problem)
    y, z = solution.row_dual[solution.success], solution.reduced_cost[solution.success]
    c = np.broadcast_to(problem.c, solution.x.shape)[solution.success]
    np.testing.assert_allclose(z, c - y @ problem.A, atol=1e-9)


@pytest.mark.parametrize("varied", VARIED)
def test_a_basis_that_an_earlier_member_found_needs_no_pivot(varied, monkeypatch):
    """Five far members take turns, in blocks of 100."""
    five = lpx.random_problem(40, 90, 5, family="standard", shared_matrix=True)
    c = np.random.default_rng(0).random((5, 90))
    changes = {k: np.tile(getattr(five, k), (160, 1)) for k in VARIED[varied] if "row" in k}
    changes |= {"c": np.tile(c, (160, 1))} if "c" in VARIED[varied] else {}
    piloted = alone(problem := replace(five[0], **changes))
    monkeypatch.setattr(launch, "_MOST_IN_PILOT", 0)
    steps = (solution := alone(problem)).iterations.reshape(8, 100)
    assert solution.success.all() and steps[:, :5].mean() > 10 and steps[:, 25:].max() == 0
    assert piloted.success.all() and not piloted.iterations.any()
    np.testing.assert_allclose(piloted.objective, solution.objective)


def test_the_references_answer_is_taken_only_where_it_holds():
    one, rng = lpx.random_problem(9, 20, family="boxed"), np.random.default_rng(0)
    first, changed = alone(one), rng.random((600, 20)) < 0.04
    lower = np.where(changed, one.lower + rng.normal(0, 0.2, changed.shape), one.lower)
    problem = replace(one, lower=lower, offset=np.arange(600) % 50 == 7)
    solution = alone(problem)
    assert_agrees(replace(solution, objective=solution.objective - problem.offset), problem)
    holds = (lower >= one.lower).all(1) & (lower <= first.x).all(1) & (problem.offset == 0)
    assert (holds & changed.any(1)).sum() > 10
    # Any other way would have measured each anew, against its own bounds.
    assert len({*solution.primal_residual[holds]}) == 1 and len({*solution.gap[holds]}) == 1


@pytest.mark.parametrize("name", ["c", "upper", "row_lower"])
def test_a_member_that_is_not_a_number_takes_no_known_answer(name):
    one = lpx.random_problem(9, 20, family="boxed")
    values = np.tile(getattr(one, name), (20, 20 if name == "upper" else 1))
    values[3, 2] = np.nan
    assert alone(replace(one, **{name: values})).status.tolist() == [0] * 3 + [5] + [0] * 16


def test_of_bases_that_tie_the_feasible_one_is_found(data):
    with first_stage_alone():
        solution = lpx.solve(
            lpx.Problem(**job_workloads.media(job_workloads.E_COLI, 2048)), keep=()
        )
    assert solution.success.all() and (solution.iterations == 0).mean() > 0.8


@pytest.mark.parametrize("maximize", [False, True])
def test_a_cost_whose_variables_the_reference_has_at_their_bounds_needs_no_duals(maximize):
    one, sign = (
        replace(lpx.random_problem(9, 20, family="standard"), upper=9.0),
        -1 if maximize else 1,
    )
    c, x = np.r_[np.eye(20), -np.eye(20)], alone(replace(one, c=np.zeros(20))).x
    solution = alone(replace(one, c=sign * c, offset=sign * 100.0, maximize=maximize))
    assert_agrees(replace(solution, objective=sign * solution.objective - 100), replace(one, c=c))
    filtered = np.r_[x == one.lower, x == one.upper]
    assert filtered.sum() > 2 and not solution.row_dual[filtered].any()
    np.testing.assert_array_equal(solution.reduced_cost[filtered], sign * c[filtered])
    assert (solution.x[filtered] == x).all() and {*solution.gap[filtered]} == {2.0**-51}


@pytest.mark.parametrize("place", range(3))
def test_a_sum_of_bounds_that_cancels_is_not_taken_for_exact(place):
    """Whatever the order of the sum, the small term is rounded in some place."""
    c, fixed = np.r_[np.zeros((9, 4)), [[1, 1, 1, 0]]], np.roll([0.1, 1e12, -1e12], place)
    problem = lpx.Problem(c, [[0, 0, 0, 1]], 1, lower=[*fixed, 0], upper=[*fixed, 9])
    solution = alone(problem, method="dual-simplex")
    assert solution.success.all() and solution.objective[-1] == pytest.approx(0.1, rel=1e-12)


def test_a_known_point_cuts_dual_steps_off(data):
    """A lethal deletion is proved in a pivot or two, and a vertex then takes a dozen more."""
    problem = lpx.Problem(**job_workloads.deletions(job_workloads.E_COLI, 2583))
    with first_stage_alone():
        solution, vertex = (lpx.solve(problem, vertex=own) for own in (False, True))
    np.testing.assert_array_equal(solution.status, vertex.status)
    np.testing.assert_allclose(solution.objective, vertex.objective, atol=1e-8)
    lethal = abs(vertex.objective) < 1e-8
    assert 4 * solution.iterations[lethal].sum() < vertex.iterations[lethal].sum()
    x = solution.x[lethal]
    assert (x >= problem.lower[lethal]).all() and (x <= problem.upper[lethal]).all()
    assert abs(problem.A @ x.T).max() < 1e-9


def test_growth_is_reached_by_primal_steps_and_not_from_its_far_bound(data):
    problem = lpx.Problem(**job_workloads.media(job_workloads.E_COLI, 1))[0]
    with first_stage_alone():
        solution = lpx.solve(problem, method="dual-simplex")
    assert solution.success and solution.iterations < 1.5 * np.count_nonzero(solution.x)


def test_far_members_follow_each_other(data):
    problem = lpx.Problem(**job_workloads.least_adjustment(job_workloads.E_COLI, 64))
    with first_stage_alone():
        solution, lone = lpx.solve(problem), [lpx.solve(problem[k : k + 2]) for k in (0, 20, 40)]
    assert solution.success.all()
    assert solution.iterations.mean() < 0.75 * np.mean([own.iterations for own in lone])


def test_threads_change_no_answer_where_most_members_take_the_references(data):
    problem = lpx.Problem(**job_workloads.deletions(job_workloads.E_COLI, 1000))
    one, four = (lpx.solve(problem, threads=threads) for threads in (1, 4))
    np.testing.assert_array_equal(one.iterations, four.iterations)
    np.testing.assert_array_equal(one.x, four.x)


def test_threads_change_no_answer():
    one, two = (lpx.solve(network(300, spread=0.3), threads=threads) for threads in (1, 2))
    assert one.iterations.any()
    np.testing.assert_array_equal(one.x, two.x)
    np.testing.assert_array_equal(one.iterations, two.iterations)


def test_warm_starts():
    first = lpx.solve(problem := network(spread=0.3), vertex=True)
    with first_stage_alone():
        again = lpx.solve(problem, vertex=True, warm_start=first)
        assert not again.iterations.any() and again.success.all()
        np.testing.assert_allclose(again.x, first.x, atol=1e-12)
        assert lpx.solve(problem[5], warm_start=first[5]).iterations == 0
    singular = replace(first, basis=np.roll(first.basis, 7, axis=-1))
    for start in (first[0], singular, singular[0], replace(first, basis=0 * first.basis + 1)):
        np.testing.assert_allclose(lpx.solve(problem, warm_start=start).objective, first.objective)


@pytest.mark.parametrize("first_upper", [1, 0, np.nan])
def test_the_reference_starts_from_the_first_members_basis(first_upper):
    problem = network(spread=0.3)
    problem = replace(problem, upper=np.r_[first_upper, np.ones(63)][:, None] * np.ones(544))
    first = lpx.solve(problem, vertex=True)
    with logged() as stages:
        again = lpx.solve(problem, vertex=True, warm_start=first)
    assert stages[0].method == "sparse crossover" and not again.iterations[1:].any()
    np.testing.assert_array_equal(again.status, first.status)
    np.testing.assert_allclose(again.objective, first.objective)


def test_crossover_on_the_lu():
    problem = replace(network(3), c=np.ones(544))
    with logged() as stages:
        solution = lpx.solve(problem, method="interior-point", vertex=True)
    assert stages[-1].method == "sparse crossover" and solution.success
    assert_vertices(solution, dense(problem))


def test_ranges_are_those_of_the_tableau():
    problem = lpx.random_problem(8, 14, 20, family="mixed")
    solution = lpx.solve(problem, vertex=True)
    with as_sparse_models(), logged() as stages:
        found = lpx.ranging(problem, solution)
    assert "sparse" in stages[0].engine
    for own, expected in zip(found, lpx.ranging(problem, solution), strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("items", [600, pytest.param(3000, marks=pytest.mark.slow)])
def test_costs_guide_dual_steps_to_the_end_where_bases_are_dense(items):
    solution = alone(lpx.Problem(**textbook_models.set_cover(items)))
    assert solution.success and items < solution.iterations < 3.5 * items


def test_primal_steps_do_not_stall_at_a_degenerate_vertex():
    fields = textbook_models.set_cover(1000)
    c = fields["c"] * np.random.default_rng(0).uniform(0.7, 1.3, (4, 5000))
    solution = alone(problem := lpx.Problem(**fields | {"c": c}), vertex=True)
    assert solution.success.all() and solution.iterations.max() < 8000
    assert_agrees(solution, problem)


def test_primal_steps_cut_across_a_long_path_of_trees():
    solution = alone(lpx.Problem(**job_workloads.bell_transport(50, 32)))
    assert solution.success.all() and solution.iterations.max() < 450


def test_refinement_forgives_a_conflict_that_is_rounding():
    problem = job_workloads.bell_transport(30, 1, width=0.04)
    limits = problem["row_lower"][0] * np.repeat([1, 1 + 4e-14], 30)
    assert alone(lpx.Problem(problem["c"], problem["A"], limits, limits)).success


@pytest.mark.parametrize("start", ["none", "own", "one", "kept"])
def test_a_model_whose_factors_fill_in_leaves_the_lu(start):
    rng = np.random.default_rng(0)
    A = sparse.random_array((400, 700), density=0.05, rng=rng, data_sampler=rng.standard_normal)
    b = (A @ rng.uniform(0.99, 1.01, (700, 8))).T
    first = lpx.solve(problem := lpx.Problem(rng.random(700), A, b, b), vertex=True)
    warm_start = {"own": first, "one": first[0]}.get(start)
    with logged() as stages:
        if start == "kept":
            solution = lpx.Solver(problem).solve()
        else:
            solution = lpx.solve(problem, warm_start=warm_start)
    assert solution.success.all() and stages[0].members_left == 1
    assert next(stage.method for stage in stages if stage.members_in == 8) == "simplex from a basis"


@pytest.fixture
def without_room():
    """Its optimal basis has factors of over twenty times its own entries."""
    rng, (m, n) = np.random.default_rng(0), (1000, 2000)
    A = sparse.csr_array(rng.normal(size=(m, n)) * (rng.random((m, n)) < 6 / m) + np.eye(m, n))
    b = A @ rng.uniform(1, 2, n)
    return lpx.Problem(rng.uniform(1, 2, n), A, b, b)


@pytest.mark.slow
def test_a_basis_with_no_room_for_its_factors_is_tried_once(without_room):
    with logged() as stages:
        solution = lpx.solve(without_room, vertex=True)
    assert [stage.method for stage in stages[-3:]] == [
        "interior point",
        "sparse crossover",
        "crossover",
    ]
    assert solution.success and (solution.basis == 0).sum() == 1000 and solution.iterations < 3000


@pytest.mark.slow
@pytest.mark.parametrize("kept", [False, True])
def test_such_a_basis_is_no_reference(without_room, kept, monkeypatch):
    monkeypatch.setattr(dispatch, "tableau_fits", lambda shape: False)
    c = without_room.c * np.array([[1], [2]])
    with logged() as stages:
        solution = (
            lpx.Solver(without_room).solve(c=c) if kept else lpx.solve(replace(without_room, c=c))
        )
    assert solution.success.all() and solution.objective[1] == pytest.approx(
        2 * solution.objective[0]
    )
    assert not any("from a basis" in stage.method for stage in stages)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("spread", "first"), [(0.02, "sparse simplex"), (0.3, "interior point")])
def test_a_networks_members_share_bases_if_their_costs_are_near(spread, first, sign):
    fields = workloads.grid_paths(17, 1)
    c = np.abs(fields["c"] * np.random.default_rng(0).normal(1, spread, (16, fields["c"].size)))
    c[:, :9], c[:, 9], c[-1] = 0, 1e9, c[0]
    problem = lpx.Problem(**fields | {"c": sign * c}, maximize=sign < 0)
    with logged() as stages:
        assert lpx.solve(problem).success.all()
    assert next(stage.method for stage in stages if stage.members_in == 16).startswith(first)


def test_float32_goes_to_the_lu_in_float64():
    problem = network()
    narrow = replace(
        problem, **{k: getattr(problem, k).astype("f") for k in vars(problem) if k in FIELDS}
    )
    with logged() as stages:
        solution = lpx.solve(narrow)
    assert solution.x.dtype == np.float32 and stages[-1].method == "sparse simplex from a basis"
    np.testing.assert_allclose(solution.objective, lpx.solve(problem).objective, rtol=1e-6)


FIELDS = "c", "A", "row_lower", "row_upper", "lower", "upper"


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_under_jit_with_gradients(dtype):
    jax, problem = need("jax"), network(40, spread=0.3)
    fields = {name: getattr(problem, name).astype(dtype) for name in FIELDS}
    c, expected = fields.pop("c"), lpx.solve(problem)

    def total(c):
        return lpx.solve(lpx.Problem(c, **fields)).objective.sum()

    with logged() as stages:
        value, gradient = jax.jit(jax.value_and_grad(total))(c)
    assert "sparse simplex from a basis" in [stage.method for stage in stages]
    assert value == pytest.approx(expected.objective.sum(), rel=1e-5)
    np.testing.assert_allclose(gradient, expected.x, atol=1e-4)


def chain(rows):
    """Each of rows + 1 guards is posted, or its neighbour is. Only some rows need any."""
    A = sparse.eye_array(rows, rows + 1) + sparse.eye_array(rows, rows + 1, k=1)
    return lpx.Problem(np.ones(rows + 1), A, row_lower=1.0 * (np.arange(rows) % 500 == 0))


def test_a_hundred_thousand_rows_reach_a_vertex_in_memory_like_their_entries():
    lpx.solve(chain(1000), vertex=True)
    (_, small), (solution, large) = (
        peak_bytes(lambda rows=rows: lpx.solve(chain(rows), vertex=True)) for rows in (10**4, 10**5)
    )
    assert solution.objective == 200 and (solution.basis == 0).sum() == 10**5
    assert large < 11 * small


@pytest.mark.parametrize("collection", ["netlib", "netlib_infeasible"])
def test_the_dual_simplex_method_solves_every_netlib_file(data, collection):
    with (data / collection / "reference.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) >= 15
    for row in rows:
        problem = lpx.read_mps(data / collection / f"{row['name']}.mps.gz")
        with logged() as stages:
            solution = lpx.solve(problem, method="dual-simplex", vertex=True)
        if problem.A.size > 100_000:
            assert all(stage.method.startswith("sparse") for stage in stages), row["name"]
        if collection == "netlib":
            assert solution.success and (solution.basis == 0).sum() == len(problem.A), row["name"]
            assert solution.objective == pytest.approx(float(row["objective"]), rel=1e-7)
        else:
            assert solution.status in ((0, 2) if row["name"] == "cplex2" else (2,)), row["name"]


def test_a_history_records_its_pivots():
    problem = network(9, spread=0.3)
    for own in (problem, problem[0]):
        solution = lpx.solve(own, method="dual-simplex", history=True, max_iter=1000)
        last = np.take_along_axis(solution.history.objective, solution.iterations[..., None], -1)
        np.testing.assert_allclose(last[..., 0], lpx.solve(own).objective, rtol=1e-7)


def test_a_free_variable_that_gains_a_bound_is_not_called_free():
    lower = np.where(np.arange(9)[:, None] == 4, -1, [0, -np.inf])
    problem = lpx.Problem([1, 0], [[1, 0]], 1, lower=lower)
    assert_vertices(alone(problem, vertex=True), problem)


def test_the_reference_is_feasible_if_its_members_are():
    masses = np.random.default_rng(0).dirichlet(np.full(24, 0.05), (32, 2))
    problem, _ = inherited.transport(masses)
    limits = typical_vector(problem.row_lower)
    assert lpx.solve(replace(problem, row_lower=limits, row_upper=limits)).success
    knockouts = np.where(np.eye(16), 0, np.r_[np.inf, np.arange(15.0)])
    assert typical_vector(knockouts).tolist() == [np.inf, *range(15)]


def test_pivots_between_far_histograms_grow_with_their_bins_and_not_with_the_square():
    problem, best = inherited.transport(inherited.bells(100, 0.05, [[0.25, 0.75]]))
    solution = alone(problem)
    assert solution.objective == pytest.approx(best) and solution.iterations < 5 * 200


@pytest.mark.parametrize("sign", [1, -1])
def test_a_row_that_the_bounds_cannot_meet_needs_no_pivot(sign):
    one = replace(network(1)[0], upper=np.r_[np.ones(543), np.inf])
    A = sparse.vstack([one.A, sign * np.r_[np.ones(3), np.zeros(541)][None]])

    def asking(least):
        low, high = sorted((sign * least, sign * np.inf))
        limits = {"row_lower": np.r_[one.row_lower, low], "row_upper": np.r_[one.row_upper, high]}
        return replace(one, A=A, **limits)

    solution = alone(asking(3.01))
    assert solution.status == 2 and solution.iterations == 0
    assert np.flatnonzero(solution.farkas).tolist() == [A.shape[0] - 1]
    assert alone(asking(1.0)).status == 0


@pytest.mark.parametrize("varied", ["limits", "c"])
def test_an_answer_that_fails_is_corrected_without_a_step(varied):
    """With no step left there is no refinement, and most of these solves err too much alone."""
    rng, m = np.random.default_rng(0), 400
    A = sparse.csr_array(rng.normal(size=(m, m)) * (rng.random((m, m)) < 4 / m) + np.eye(m))
    c, limits = rng.uniform(1, 2, (64, m)), rng.uniform(1, 2, (64, m)) @ A.T
    c, limits = (c, limits[0]) if varied == "c" else (c[0], limits)
    problem = lpx.Problem(c, A, limits, limits)
    start = lpx.solve(problem[0], vertex=True)
    solution = alone(problem, method="dual-simplex", warm_start=start, max_iter=0)
    assert solution.success.all()
    np.testing.assert_allclose(solution.x @ A.T, np.broadcast_to(limits, (64, m)), atol=1e-12)
