"""`lpx.cobra` gives COBRApy's tables."""

import inspect
from functools import cache

import numpy as np
import pytest

import lpx
from tests.support.needs import need, run_python

slow = pytest.mark.slow
pytestmark = pytest.mark.xdist_group("cobra")


@cache
def loaded(name):
    return need("cobra").io.load_model(name)


@pytest.fixture
def model():
    with loaded("textbook") as model:
        yield model


def both(name, model, *arguments, **options):
    """lpx's table, which must leave the model alone, and COBRApy's."""
    before = state_of(model)
    ours = getattr(lpx.cobra, name)(model, *arguments, **options)
    assert state_of(model) == before
    theirs = getattr(need("cobra.flux_analysis"), name)(model, *arguments, processes=1, **options)
    return ours, theirs


def state_of(model):
    limits = [(own.name, own.lb, own.ub) for own in (*model.variables, *model.constraints)]
    return limits, str(model.objective), [gene.functional for gene in model.genes]


def assert_same_deletions(name, model, *arguments, atol=1e-6, **options):
    tables = both(name, model, *arguments, **options)
    assert tables[0].dtypes.to_dict() == tables[1].dtypes.to_dict()
    ours, theirs = (own.set_index(own.ids.map(sorted).map(tuple)).sort_index() for own in tables)
    assert ours.ids.tolist() == theirs.ids.tolist()
    assert ours.status.tolist() == theirs.status.tolist()
    np.testing.assert_allclose(ours.growth, theirs.growth.where(ours.status == "optimal"), 0, atol)
    return ours


def assert_same_ranges(model, *arguments, atol=1e-6, **options):
    ours, theirs = both("flux_variability_analysis", model, *arguments, **options)
    need("pandas").testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=atol)


def constrain(model, kind):
    reactions = model.reactions
    if kind == "net flux":
        row = model.problem.Constraint(
            reactions.PGI.flux_expression - 2 * reactions.G6PDH2r.flux_expression, 0, 1
        )
        model.add_cons_vars([row])
    elif kind == "enzyme":
        pool, names = model.problem.Variable("pool", 0, 22), ["PGI", "ENO", "PGM", "FUM"]
        used = sum(
            own.forward_variable + 0.9 * own.reverse_variable for own in reactions.get_by_any(names)
        )
        model.add_cons_vars([pool, model.problem.Constraint(used - pool, 0, 0)])
    elif kind == "minimise":
        next(own for own in reactions if own.objective_coefficient).lower_bound = 0.3
        model.objective = model.problem.Objective(
            5 - reactions.EX_glc__D_e.flux_expression, direction="min"
        )
    elif kind == "context":
        model.genes.b3916.knock_out()
        reactions.EX_o2_e.bounds = -8, -1


KINDS = ["plain", "net flux", "enzyme", "minimise", "context"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_function(model, kind):
    constrain(model, kind)
    problem = lpx.cobra.problem(model)
    assert problem.column_names[:95] == tuple(own.id for own in model.reactions)
    assert lpx.solve(problem).objective == pytest.approx(model.slim_optimize())
    assert "infeasible" in set(assert_same_deletions("single_reaction_deletion", model).status)
    assert_same_deletions("single_gene_deletion", model)
    genes = ["b1723", "b3916", "b2935", "b2465", "b0116", "b0727"]
    assert_same_deletions("double_gene_deletion", model, genes)
    assert_same_deletions("double_reaction_deletion", model, model.reactions[::9], ["PGI", "TKT1"])
    share = 1.1 if kind == "minimise" else 0.9
    assert_same_ranges(model, fraction_of_optimum=share)
    assert_same_ranges(model, ["FRD7", model.reactions.PGI], atol=1e-5)
    if kind != "minimise":
        assert_same_ranges(model, fraction_of_optimum=share, pfba_factor=1.05)
        for opened in (False, True):
            ours, theirs = both("find_blocked_reactions", model, open_exchanges=opened)
            assert ours == theirs and (ours or opened)


@slow
@pytest.mark.parametrize("name", ["iJO1366", "salmonella"])
def test_genome_scale_models_with_an_added_constraint(name):
    with loaded(name) as model:
        constrain(model, "enzyme")
        assert_same_deletions("single_gene_deletion", model, model.genes[::6])
        assert_same_deletions("single_reaction_deletion", model, model.reactions[::12])
        assert_same_deletions("double_gene_deletion", model, model.genes[::70])
        assert_same_deletions("double_reaction_deletion", model, model.reactions[::150])
        # GLPK's own tolerance moves an end by this much.
        assert_same_ranges(model, model.reactions[::25], fraction_of_optimum=0.9, atol=1e-4)
        ours, theirs = both("find_blocked_reactions", model, model.reactions[::25])
        assert ours == theirs


@pytest.mark.parametrize("kind", ["plain", "enzyme"])
def test_linear_moma_and_room(model, kind):
    constrain(model, kind)
    wild = need("cobra.flux_analysis").pfba(model)
    removed = ["PGI", "ENO", "FUM", "ATPS4r", "FRD7", "GLCpts"]
    options = {"method": "linear moma", "solution": wild}
    found = assert_same_deletions("single_reaction_deletion", model, removed, **options)
    by_default = lpx.cobra.single_reaction_deletion(model, sorted(removed), "linear moma")
    np.testing.assert_allclose(by_default.growth, found.growth, atol=1e-6)
    assert 0 < found.growth[("PGI",)] < lpx.cobra.single_reaction_deletion(model, "PGI").growth[0]
    assert_same_deletions(
        "single_gene_deletion", model, ["b4025", "b1723"], "linear room", wild, atol=1e-5
    )
    need("cobra.flux_analysis").add_moma(model, wild)
    assert_same_deletions("single_reaction_deletion", model, removed)


def test_a_model_with_another_solver_behind_it(model):
    constrain(other := model.copy(), "enzyme")
    expected = lpx.cobra.problem(other)
    other.solver = "scipy"
    found = lpx.cobra.problem(other)
    assert found.A.shape == expected.A.shape
    assert lpx.solve(found).objective == pytest.approx(float(lpx.solve(expected).objective))


def test_what_is_not_linear_is_refused_by_name(model):
    for method, cause in (("moma", "quadratic"), ("room", "integers"), ("fva", "unknown")):
        with pytest.raises(ValueError, match=f"(?=.*{method})(?=.*{cause})"):
            lpx.cobra.single_gene_deletion(model, method=method)
    with pytest.raises(ValueError, match=r"loopless.*integers"):
        lpx.cobra.flux_variability_analysis(model, loopless=True)
    model.add_cons_vars([model.problem.Variable("switch", type="binary")])
    with pytest.raises(ValueError, match=r"integer.*switch"):
        lpx.cobra.problem(model)


def test_edges(model, capsys):
    assert list(lpx.cobra.single_gene_deletion(model, []).columns) == ["ids", "growth", "status"]
    assert lpx.cobra.flux_variability_analysis(model, []).shape == (0, 2)
    with pytest.raises(KeyError, match="no_such_gene"):
        lpx.cobra.single_gene_deletion(model, ["no_such_gene"])
    with pytest.raises(ValueError, match="processes"):
        lpx.cobra.single_gene_deletion(model, processes=0)
    with pytest.raises(TypeError, match=r"cobra\.Model"):
        lpx.cobra.problem("model.xml")
    assert not capsys.readouterr().err
    table = lpx.cobra.single_reaction_deletion(model, progress=True, processes=2)
    assert "95/95" in capsys.readouterr().err and len(table.knockout["PGI"]) == 1
    model.reactions.FRD7.upper_bound = model.reactions.SUCDi.upper_bound = np.inf
    assert lpx.cobra.flux_variability_analysis(model, ["FRD7"]).maximum["FRD7"] == np.inf
    model.reactions.ATPM.lower_bound = 999
    assert set(lpx.cobra.single_gene_deletion(model).status) == {"infeasible"}
    with pytest.raises(need("cobra").exceptions.Infeasible):
        lpx.cobra.flux_variability_analysis(model)


def test_the_arguments_are_cobrapys():
    for name in set(lpx.cobra.__all__) - {"problem"}:
        ours, theirs = (
            inspect.signature(getattr(module, name)).parameters
            for module in (lpx.cobra, need("cobra.flux_analysis"))
        )
        assert [own for own in ours if own != "progress"] == list(theirs)


def test_importing_lpx_imports_neither_cobra_nor_cvxpy():
    code = "import sys; from lpx import *; print({'cobra', 'cvxpy'} & {*sys.modules, *dir()})"
    assert run_python(code) == "set()"
