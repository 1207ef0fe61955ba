import json
import subprocess
import sys

import numpy as np
import pytest

import lpx
from lpx._cli import speed
from lpx._cli.main import main
from tests.support import ptx

GOOD = lpx.Problem([1, 2], [[1, 1]], 3, column_names=["bread", "cake"], row_names=["demand"])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lpx.write_mps(GOOD, "good.mps")
    lpx.write_mps(lpx.Problem([1], [[1]], 3, upper=2, row_names=["demand"]), "infeasible.mps")
    np.savez("batch.npz", c=[[1, 2], [2, 0.5]], A=[[1, 1]], row_lower=3, maximize=False)
    np.savez("scipy.npz", c=[-1.0], A_ub=[[1.0]], b_ub=[4.0])
    np.savez("pickled.npz", c=np.array([{}]), A=[[1]])
    np.savez("misnamed.npz", c=[1], A=[[1]], lb=[0])
    (tmp_path / "broken.mps").write_text("ROWS\n Q  X\n")
    (tmp_path / "broken.npz").write_bytes((tmp_path / "batch.npz").read_bytes()[:90])


def test_demo_as_a_module():
    command = [sys.executable, "-m", "lpx", "demo", "--batch", "50"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "50 OPTIMAL" in printed and "LPs per second" in printed


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        ("solve good.mps --vertex", 0, "bread = 3"),
        ("solve scipy.npz --vertex", 0, "objective -4"),
        ("solve batch.npz", 0, "2 OPTIMAL"),
        ("solve good.mps infeasible.mps", 1, "row demand >= 3"),
        ("solve good.mps --max-iter 1", 3, "ITERATION_LIMIT"),
        ("check --backend numpy --batch 100", 0, "fused  ok"),
        ("check --backend numpy --device cpu --batch 20", 0, "(float32)"),
    ],
)
def test_summaries_and_exit_codes(capsys, arguments, code, text):
    assert main(arguments.split()) == code
    assert text in capsys.readouterr().out


def test_check_times_random_batches_on_request(capsys, monkeypatch):
    monkeypatch.setattr("lpx._cli.check._SPEED_BATCHES", [(3, 7, 40, False)])
    assert main(["check", "--backend", "numpy", "--batch", "20", "--speed"]) == 0
    printed = capsys.readouterr().out
    assert "40 random LPs of 3 rows and 7 columns:\nnumpy  auto   ok" in printed
    assert f"numpy {np.__version__}" in printed and "times the CPU's speed" in printed


def test_its_report_names_the_gpu():
    with ptx.simulated():
        assert list(speed.machine([], "cuda:0"))[-1] == "Stand-in, 1.1 GB, driver for CUDA 12.4"


def test_check_names_a_device_that_is_not_there(capsys):
    assert main(["check", "--backend", "numpy", "--device", "cuda:7"]) == 2
    assert "no device 'cuda:7'" in capsys.readouterr().err


def test_json_is_strict(capsys):
    main(["solve", "good.mps", "infeasible.mps", "--json"])
    good, infeasible = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert good["objective"] == pytest.approx(3) and good["column_names"] == ["bread", "cake"]
    assert (infeasible["status_name"], infeasible["objective"]) == ("INFEASIBLE", None)


def test_npz_output():
    assert main(["solve", "batch.npz", "--output", "out.npz"]) == 0
    with np.load("out.npz") as results:
        np.testing.assert_allclose(results["objective"], [3, 1.5], rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.mps", "absent.mps: No such file"),
        ("broken.mps", "line 2"),
        ("broken.npz", "not a complete"),
        ("pickled.npz", "no pickles"),
        ("misnamed.npz", "(lb)"),
        ("good.mps --tol 5", "tol must be"),
        ("good.mps broken.mps -o out.json", "was not written"),
        ("good.mps -o out.txt", ".json or .npz"),
        ("batch.npz -o batch.npz", "overwrite an input"),
    ],
)
def test_bad_input_gives_a_message_and_no_output_file(capsys, tmp_path, arguments, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["solve", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
