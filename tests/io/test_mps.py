import csv
import gzip
import re
import warnings
from dataclasses import replace

import highspy
import numpy as np
import pytest

import lpx

INF = np.inf
TEXT = """\
* Déjà vu
NAME          BAKERY
OBJSENSE
    MAX
ROWS
 N  PROFIT
 L  OVEN
 E  CRÈME
 G  ORDERS
 N  SPARE
COLUMNS
    BREAD     PROFIT    2              OVEN      1.5D0
    BREAD     ORDERS    1              SPARE     9
    CAKE      PROFIT    5              OVEN      2
              CRÈME     1
    CAKE      OVEN      2
RHS
    RHS       OVEN      40             CRÈME     3
    RHS       ORDERS    4              PROFIT    -10
RANGES
    RNG       CRÈME     -2             ORDERS    8
BOUNDS
 UP BND       BREAD     30
 MI BND       CAKE
ENDATA
"""
EXPECTED = lpx.Problem(
    [2, 5], [[1.5, 4], [0, 1], [1, 0]], [-INF, 1, 4], [40, 3, 12], [0, -INF], [30, INF], 10, True,
    name="BAKERY", row_names=["OVEN", "CRÈME", "ORDERS"], column_names=["BREAD", "CAKE"],
)  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "model.mps"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return lpx.read_mps(path)

    return read


def assert_same(first, second):
    for name, value in vars(first).items():
        np.testing.assert_array_equal(value, getattr(second, name), err_msg=name)


SPELLINGS = {
    "clean": TEXT,
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": re.sub(" +", "\t", TEXT),
    "lower case": re.sub(r"(?m)^[A-Z]+|MAX|^ [A-Z]+", lambda word: word[0].lower(), TEXT),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "no last newline": TEXT.strip(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_problem(read, spelling):
    assert_same(read(SPELLINGS[spelling]), EXPECTED)


def test_fixed_format_names_may_hold_spaces(read):
    assert read(TEXT.replace("BREAD", "B EAD")).column_names == ("B EAD", "CAKE")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5D0", "1,5", "line 12: '1,5' is not a number"),
        ("1.5D0", "nan", "line 12: 'nan' is not a number"),
        ("1.5D0", "1e999", "line 12: .*not finite"),
        ("SPARE     9", "EXTRA     9", "line 13: row 'EXTRA' is not declared"),
        (" G  ORDERS", " G  OVEN", "line 9: .*declared twice"),
        (" MI BND", " SC BND", "line 24: bound type 'SC'"),
        ("ENDATA", "QUADOBJ\n    CAKE CAKE 1\nENDATA", "line 25: .*quadratic"),
        ("ENDATA", "ENDATA\nQMATRIX", "line 26: .*quadratic"),
        ("ENDATA", "", "line 24: .*truncated"),
        ("RANGES", "RANGERS", "line 20: unknown section"),
    ],
)
def test_a_broken_file_gives_its_line_and_cause(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(TEXT.replace(old, new))


def test_relaxations_warn(read):
    with pytest.warns(UserWarning, match="1 integer column"):
        read(TEXT.replace("    CAKE      PROFIT", "    M 'MARKER' 'INTORG'\n    CAKE      PROFIT"))
    with pytest.warns(UserWarning, match="negative upper"):
        assert read(TEXT.replace("BREAD     30", "BREAD     -3")).lower[0] == -INF


def test_pulp_gives_the_sense_in_a_comment(read):
    plain = TEXT.replace("OBJSENSE\n    MAX\n", "")
    assert read("*SENSE:Maximize\n" + plain).maximize
    assert not read("*SENSE:Minimize\n" + plain).maximize
    assert read("*SENSE:Minimize\n" + TEXT).maximize
    assert not read("* SENSE: Maximize it later\n" + plain).maximize


def test_a_second_set_of_bounds_only_fills_gaps(read):
    second = " UP OTHER     BREAD     1\n UP OTHER     CAKE      2\nENDATA"
    with pytest.warns(UserWarning, match="BOUNDS set 'OTHER' is ignored"):
        assert read(TEXT.replace("ENDATA", second)).upper.tolist() == [30, 2]
    assert read(TEXT.replace("ENDATA", " UP BND BREAD 1\nENDATA")).upper[0] == 1


def test_a_column_may_first_be_named_in_bounds(read):
    with pytest.warns(UserWarning, match="'PIE', are named only in BOUNDS"):
        problem = read(TEXT.replace("ENDATA", " UP BND       PIE       7\nENDATA"))
    assert (problem.column_names[2], problem.upper[2], problem.c[2]) == ("PIE", 7, 0)
    assert not problem.A[:, 2].any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["RHS", "RANGE", "BOUND", "COST", "ENDATA", "*a", "$a", "a b"])
def test_highs_reads_awkward_names(tmp_path, name):
    names = {"row_names": [name, "r", "s"], "column_names": ["u", name]}
    problem = replace(EXPECTED, c=[-2, -5], upper=[30, 2.5], maximize=False, **names)
    lpx.write_mps(problem, tmp_path / "model.mps")
    assert_same(lpx.read_mps(tmp_path / "model.mps"), problem)
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "model.mps"))
    theirs = solver.getLp()
    assert (theirs.row_upper_, theirs.col_upper_) == ([40, 3, 12], [30, 2.5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"column_names": ["a b", "c"]}, "no OBJSENSE"),
        ({"column_names": ["a b", "c"], "maximize": False, "c": [1 / 3, 1]}, "12 characters"),
        ({"column_names": ["name", "c"]}, "keyword"),
    ],
)
def test_what_others_cannot_read_is_written_with_a_warning(tmp_path, changes, message):
    with pytest.warns(UserWarning, match=message):
        lpx.write_mps(replace(EXPECTED, **changes), tmp_path / "model.mps")
    assert_same(lpx.read_mps(tmp_path / "model.mps"), replace(EXPECTED, **changes))


@pytest.mark.parametrize("spelling", ["clean", "gzip", "utf-16"])
def test_every_truncation_is_refused(read, spelling):
    content = SPELLINGS[spelling]
    for size in range(len(content) - 3):
        with pytest.raises(ValueError, match=r"line \d+"):
            read(content[:size])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_mutated_file_is_read_or_refused_with_a_line(read):
    rng, outcomes = np.random.default_rng(0), set()
    pieces = re.split(r"(\s+)", TEXT)
    extras = [*pieces, "", "\x00", "$", "*", "inf", "-1e30", "1e9999999", "'MARKER'", "OBJNAME"]
    for _ in range(1500):
        mutated = list(pieces)
        for place in rng.integers(len(pieces), size=rng.integers(1, 4)):
            mutated[place] = extras[rng.integers(len(extras))]
        try:
            problem = read("".join(mutated))
        except ValueError as error:
            assert re.search(r"line \d+: ", str(error))
            outcomes.add("refused")
        else:
            assert np.isfinite(problem.A).all()
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("seed", range(20))
def test_round_trip_is_exact(tmp_path, seed):
    problem = lpx.random_problem(12, 7, family="any", seed=seed)
    names = {"row_names": [f"row_number_{i}" for i in range(12)], "column_names": list("abcdefg")}
    problem = replace(problem, offset=seed / 7, maximize=seed % 2 == 0, name="a b", **names)
    path = tmp_path / ("model.mps.gz" if seed % 3 else "model.mps")
    lpx.write_mps(problem, path)
    assert_same(lpx.read_mps(path), problem)


def test_fixed_output_fits_its_columns(tmp_path):
    with pytest.warns(UserWarning, match="rounded"):
        lpx.write_mps(replace(EXPECTED, c=[1 / 3, 5]), tmp_path / "f.mps", fixed=True)
    assert max(map(len, (tmp_path / "f.mps").read_text(encoding="utf-8").splitlines())) <= 36
    assert lpx.read_mps(tmp_path / "f.mps").c[0] == pytest.approx(1 / 3, rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"c": np.ones((2, 2))}, "one LP"),
        ({"c": [1, np.nan]}, "NaN"),
        ({"column_names": ["a", "a"]}, "distinct"),
        ({"column_names": ["a\nENDATA", "b"]}, "cannot hold"),
        ({"row_lower": 50}, "lower limit is above"),
    ],
)
def test_a_failed_write_keeps_the_old_file(tmp_path, changes, message):
    path = tmp_path / "model.mps"
    path.write_text("old")
    with pytest.raises(ValueError, match=message):
        lpx.write_mps(replace(EXPECTED, **changes), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_public_dialects(data, tmp_path):
    with (data / "mps_dialects/reference.csv").open(encoding="utf-8") as file:
        references = list(csv.DictReader(file))
    problems = {}
    for row in references:
        with warnings.catch_warnings(action="ignore"):
            problem = problems[row["name"]] = lpx.read_mps(data / f"mps_dialects/{row['name']}.mps")
        solution = lpx.solve(problem, engine="array")
        assert problem.A.shape == (int(row["rows"]), int(row["columns"]))
        assert solution.status == lpx.Status[row["expected_status"].upper()], row["name"]
        if solution.success:
            assert solution.objective == pytest.approx(float(row["expected_objective"]), abs=1e-5)
        lpx.write_mps(problem, tmp_path / "copy.mps")
        assert_same(lpx.read_mps(tmp_path / "copy.mps"), problem)
    assert problems["two_n_rows"].c.any()
    assert not problems["objname_two_n_rows"].c.any()
