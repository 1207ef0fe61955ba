"""The LP format, as five programs write it and as people type it."""

import csv
import gzip

import numpy as np
import pytest

import lpx
from lpx._cli.main import main
from tests.support.checks import peak_bytes
from tests.support.needs import need

INF = np.inf
PLAN = """Maximize
 profit: 3 x + 2 y - z + 1.5
Subject To
 wood: 2 x + y <= 18
 mix: x - y >= -4
 tie: x + z = 3
Bounds
 -1 <= x <= 6
 z free
End
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "model.lp").write_bytes(text.encode() if type(text) is str else text)
        return lpx.read_lp(path)

    return read


def numbers(problem):
    names = "c", "A", "row_lower", "row_upper", "lower", "upper", "offset", "maximize"
    return {name: np.asarray(getattr(problem, name)).tolist() for name in names}


def test_every_part(read):
    problem = read("\\Problem name: joinery\n" + PLAN)
    assert (problem.row_names, problem.column_names) == (("wood", "mix", "tie"), ("x", "y", "z"))
    A, rows = [[2, 1, 0], [1, -1, 0], [1, 0, 1]], ([-INF, -4, 3], [18, INF, 3])
    expected = lpx.Problem([3, 2, -1], A, *rows, [-1, 0, -INF], [6, INF, INF], 1.5, True)
    assert numbers(problem) == numbers(expected) and problem.name == "joinery"


@pytest.mark.parametrize(
    ("usual", "typed"),
    [
        ("Maximize\n profit:", "MAX"),
        ("Maximize\n profit:", "maximise: "),
        ("Maximize\n profit:", "\\* two\nlines *\\ Maximum\n\n\t profit :\n"),
        ("3 x + 2 y", "3x+2*y"),
        ("3 x + 2 y", "+ 30e-1 x - - 2.\ny"),
        ("3 x + 2 y", "x + 2 y + 2 x \\ said twice\n"),
        ("- z", "− z"),
        ("Subject To\n", "s.t. "),
        ("Subject To", "  such  that:"),
        ("wood: 2 x + y <= 18", "2 x + y + 2 < 20"),
        ("wood: 2 x + y <= 18", "end: 18 >= 2 x + y"),
        ("wood: 2 x + y <= 18", "bounds: -inf <= 2 x + y =< 18"),
        ("<= 18\n mix", "≤ 18 mix"),
        ("x - y >= -4", "-4 <= x - y <= 1e30"),
        ("z = 3", "z\n==\n+3"),
        ("Bounds\n -1 <= x <= 6", "bound 6 >= x >= -1"),
        ("-1 <= x <= 6", "x <= 6\n-1 <= x\ny <= +INF"),
        ("z free", "-infinity <= z <= 1e+30"),
        ("z free", "z Free\nbin\ngen\nsemi"),
        ("End\n", "END\nThe notes follow: 1,5 [sic]"),
    ],
)
def test_other_ways_to_type_it(read, usual, typed):
    assert usual in PLAN
    assert numbers(read(PLAN.replace(usual, typed))) == numbers(read(PLAN))


@pytest.mark.parametrize(
    "name",
    [
        "gen",
        "end",
        "st",
        "max",
        "bounds",
        "free",
        "e1",
        "flow(a,b)",
        "v[1,2]",
        "größe",
        "~r_1",
        ".Z..",
    ],
)
def test_a_variable_may_have_any_name(read, name):
    text = f"min\n {name} + y\nst\n {name} + 2 y >= 1\nbounds\n {name} <= 4\ngeneral\n {name}\nend"
    with pytest.warns(UserWarning, match="1 integer column"):
        problem = read(text)
    assert problem.column_names == (name, "y") and problem.upper.tolist() == [4, INF]
    assert problem.A.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: text.replace(" ", "\xa0").encode("cp1252") + b"\x1a",
        lambda text: gzip.compress(text.rstrip().encode()),
    ],
)
def test_other_ways_to_save_it(read, save):
    assert numbers(read(save(PLAN))) == numbers(read(PLAN))


def test_empty_parts_binaries_and_a_negative_upper_bound(read):
    assert read("min\nst\nend").A.shape == (0, 0)
    with pytest.warns(UserWarning) as notes:
        problem = read("min\n obj:\nst\n c2: >= -1\n 0 x = 0\nbounds\n x <= -1\nbinary\n b\nend")
    assert problem.row_names == ("c2", "c2_") and problem.row_lower.tolist() == [-1, 0]
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0, 0], [-1, 1])
    assert ["integer" in str(note.message) for note in notes] == [True, False]


@pytest.mark.parametrize(
    ("usual", "broken", "error"),
    [
        ("2 y", "2,5 y", "line 2: .*comma"),
        ("2 y", "[ y ^ 2 ] / 2", "line 2: .*quadratic"),
        ("2 y", "x * y", "line 2: .*multiplied"),
        ("2 y", "1e999 y", "line 2: y's coefficient is not finite"),
        ("Subject To\n", "", "line 3: expected .*Subject To"),
        ("2 x + y", "2 x y", "line 4: expected .*not 'y'"),
        ("<= 18", "<= 18 z", "line 4: .*right side is one number"),
        ("<= 18", "<= z", "line 4: expected a number on the right"),
        ("<= 18", "<= 18;", "line 4: .*not ';'"),
        ("2 x + y <= 18", "1 <= x >= 0", "line 4: .*point one way"),
        ("x - y >= -4", "x = 1 -> y >= 0", "line 5: .*indicator"),
        ("z = 3", "z", "line 6: expected .*'Bounds'"),
        ("z free", "z frei", "line 9: .*or free"),
        ("z free", "SOS\n s1: S1:: x:1 y:2", "line 9: section SOS is not linear"),
        ("z free", "Semi-Continuous\n x", "line 9: .*not linear"),
        ("End\n", "", "line 9: .*truncated"),
        ("Maximize\n", "", "line 1: expected Minimize or Maximize"),
        (PLAN, "\\ nothing", "line 1: the file is empty"),
        (PLAN, "max: 3x + 2y;\nc1: x + y <= 4;", "line 1: .*lp_solve"),
    ],
)
def test_an_error_gives_the_line_and_the_cause(read, usual, broken, error):
    with pytest.raises(ValueError, match=f"model.lp, {error}"):
        read(PLAN.replace(usual, broken))


def test_no_truncation_is_read_as_a_model(read):
    for length in range(len(PLAN) - 1):
        with pytest.raises(ValueError, match=r"line \d+"):
            read(PLAN[:length])


def test_each_reader_names_the_other_format(read, tmp_path):
    lpx.write_mps(read("\\ a comment\n" + PLAN), tmp_path / "model.mps")
    with pytest.raises(ValueError, match=r"line 2: .*CPLEX LP format.*use lpx\.read_lp"):
        lpx.read_mps(tmp_path / "model.lp")
    with pytest.raises(ValueError, match=r"in the MPS format.*use lpx\.read_mps"):
        lpx.read_lp(tmp_path / "model.mps")


def test_the_command_line_takes_it(tmp_path, capsys):
    (tmp_path / "PLAN.LP.gz").write_bytes(gzip.compress(PLAN.encode()))
    assert main(["solve", str(tmp_path / "PLAN.LP.gz")]) == 0
    assert "objective 34.5" in capsys.readouterr().out


def by_pulp(path):
    pulp = need("pulp")
    model = pulp.LpProblem("plan", pulp.LpMaximize)
    add = getattr(model, "add_variable", pulp.LpVariable)
    x, y, z = add("x", -1, 6), add("y (kg)", 0, cat="Integer"), add("z")
    model += 3 * x + 2 * y - z
    for row in (2 * x + y <= 18, x - y >= -4, x + z == 3):
        model += row
    model.writeLP(path)


def by_pyomo(path):
    pyomo = need("pyomo.environ")
    model = pyomo.ConcreteModel()
    model.v = v = pyomo.Var(
        ["x", "y, kg", "z"], bounds={"x": (-1, 6), "y, kg": (0, None), "z": (None, None)}
    )
    x, y, z = v.values()
    model.profit = pyomo.Objective(expr=3 * x + 2 * y - z, sense=pyomo.maximize)
    model.rows = pyomo.ConstraintList()
    for row in (2 * x + y <= 18, (-4, x - y, 50), x + z == 3):
        model.rows.add(row)
    model.write(str(path), io_options={"symbolic_solver_labels": True})


def by_linopy(path):
    model = need("linopy").Model()
    x, y, z = model.add_variables(-1, 6), model.add_variables(0), model.add_variables()
    for row in (2 * x + y <= 18, x - y >= -4, x + z == 3):
        model.add_constraints(row)
    model.add_objective(3 * x + 2 * y - z, sense="max")
    model.to_file(path, progress=False)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("write", [by_pulp, by_pyomo, by_linopy])
def test_what_modelling_tools_write(tmp_path, write):
    write(tmp_path / "model.lp")
    assert lpx.solve(lpx.read_lp(tmp_path / "model.lp")).objective == pytest.approx(33)


def by_highs(source, target=None):
    """It writes the file, or else gives its optimum: None if it cannot read it."""
    highspy = need("highspy")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if highs.readModel(str(source)) == highspy.HighsStatus.kError:
        return None
    if target:
        return highs.writeModel(str(target))
    highs.run()
    is_optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() if is_optimal else INF


def by_glpk(source, target):
    glpk = need("swiglpk")
    glpk.glp_term_out(glpk.GLP_OFF)
    model = glpk.glp_create_prob()
    if glpk.glp_read_mps(model, glpk.GLP_MPS_DECK, None, str(source)):
        lpx.write_mps(lpx.read_mps(source), source)
        assert not glpk.glp_read_mps(model, glpk.GLP_MPS_FILE, None, str(source))
    assert not glpk.glp_write_lp(model, None, str(target))
    glpk.glp_delete_prob(model)


@pytest.mark.filterwarnings("ignore:.*(GLPK wrote|negative upper)")
@pytest.mark.parametrize("write", [by_highs, by_glpk])
@pytest.mark.parametrize("every", [13, pytest.param(1, marks=pytest.mark.slow)])
def test_netlib_as_solvers_write_it(data, tmp_path, write, every):
    compared, plain, written = [], tmp_path / "model.mps", tmp_path / "model.lp"
    for folder in (data / "netlib", data / "netlib_infeasible"):
        with (folder / "reference.csv").open() as file:
            names = [row["name"] for row in csv.DictReader(file)]
        for name in names[::every]:
            plain.write_bytes(gzip.decompress((folder / f"{name}.mps.gz").read_bytes()))
            write(plain, written)
            compared.append((expected := by_highs(written)) is not None)
            if compared[-1]:
                found = lpx.solve(lpx.read_lp(written)).objective
                assert found == pytest.approx(expected, rel=1e-6), name
    assert np.mean(compared) > 0.5


def test_its_memory_follows_the_file(tmp_path):
    def peak(rows):
        lines = "".join(f" r{i}: x{i} + 2 x{i + 1} - x{i // 2} >= 1\n" for i in range(rows))
        (tmp_path / "long.lp").write_text(f"min\n x0\nst\n{lines}end")
        return peak_bytes(lambda: lpx.read_lp(tmp_path / "long.lp"))[1]

    assert peak(10_000) < 12 * peak(1000)
