"""Kernels on disk: found again without tracing, and never a cause of an error or a wrong kernel."""

import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import lpx
from lpx._cli.main import main
from lpx._fused.run import cache, disk, processor
from tests.support.checks import peak_bytes
from tests.support.needs import ROOT, run_python

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs owners and permissions")
COMMON_CACHE = os.environ["LPX_CACHE_DIR"]
QUICK = "import lpx, sys; print(lpx.indicator([[1, 1]], [1, 0.01]).round(), {})"
TRACED = "'lpx._fused.run.compiler' in sys.modules"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LPX_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_kernels", type(cache._kernels)())
    return tmp_path / "cache"


def solve_afresh():
    cache._kernels.clear()
    np.testing.assert_allclose(lpx.indicator([[1, 1]], [1, 0.01]), [1, 0], atol=1e-6)


def test_a_new_process_needs_no_tracing(folder):
    assert [run_python(QUICK.format(TRACED)) for _ in range(2)] == ["[1. 0.] True", "[1. 0.] False"]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-9], lambda b: b[:900] + bytes(64) + b[964:], lambda b: b"x" * 99],
)
def test_a_damaged_kernel_is_compiled_again(folder, damage):
    solve_afresh()
    ((path, _),) = disk.files()
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    solve_afresh()
    assert path.read_bytes() == whole


def test_a_kernel_under_another_name_is_not_used(folder):
    disk.write("one", b"code")
    disk.write("two", b"other code")
    (first, _), (second, _) = disk.files()
    os.replace(first, second)
    assert disk.read("one") is disk.read("two") is None


def test_the_key_covers_the_code_llvm_and_the_processor(folder, monkeypatch):
    solve_afresh()
    (signature,) = cache._kernels
    other = processor.host()._replace(features="")
    for change in [
        (disk, "source_digest", lambda: "edited"),
        (cache.llvm, "llvm_version_info", (1, 0, 0)),
        (processor, "host", lambda: other),
    ]:
        assert cache.is_on_disk(signature)
        with monkeypatch.context() as patch:
            patch.setattr(*change)
            assert not cache.is_on_disk(signature)


def test_a_users_own_method_is_never_stored(folder):
    @dataclass(frozen=True)
    class Own(lpx.PrimalAffine):
        pass

    assert lpx.solve(lpx.Problem([1], [[1]], 2), method=Own()).success
    assert not disk.files()


@posix_only
def test_it_is_private_and_trusts_nothing_that_others_can_write(folder):
    disk.write("key", b"code")
    ((path, status),) = disk.files()
    assert not (status.st_mode | path.parent.stat().st_mode) & 0o77
    for exposed in (path, path.parent):
        assert disk.read("key") == b"code"
        exposed.chmod(0o777)
        assert disk.read("key") is None
        exposed.chmod(0o700)


@pytest.mark.parametrize("trouble", ["off", "a file", "full", "read-only"])
def test_an_unusable_folder_is_no_error(folder, monkeypatch, trouble):
    def refuse(*_, **__):
        raise OSError(28 if trouble == "full" else 30, trouble)

    if trouble == "off":
        monkeypatch.setenv("LPX_CACHE_DIR", "")
    elif trouble == "a file":
        folder.write_text("mine")
    else:
        monkeypatch.setattr(os, "replace" if trouble == "full" else "mkdir", refuse)
    solve_afresh()
    assert not list(folder.parent.rglob("*kernel"))


def test_it_keeps_the_kernels_that_were_used_last(folder, monkeypatch):
    monkeypatch.setattr(disk, "MOST_BYTES", 3500)
    for age, key in enumerate("abc"):
        disk.write(key, bytes(1000))
        os.utime(disk.files()[0][0], (age, age))
    assert disk.read("a")
    disk.write("d", bytes(1000))
    assert [key for key in "abcd" if disk.holds(key)] == ["a", "c", "d"]


def test_several_processes_fill_it_at_once(folder):
    command = [sys.executable, "-c", QUICK.format("")]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) for _ in range(4)]
    assert {process.communicate()[0].strip() for process in processes} == {b"[1. 0.]"}
    assert len(list(folder.rglob("*kernel"))) == 1


def test_the_command_shows_and_clears_kernels_alone(folder, capsys):
    solve_afresh()
    (notes := disk.private_folder() / "notes.txt").write_text("mine")
    assert main(["cache"]) == main(["cache", "clear"]) == 0
    shown, cleared = capsys.readouterr().out.splitlines()
    assert "1 kernels" in shown and "0 kernels" in cleared and notes.exists()


@pytest.mark.slow
def test_a_warmed_cache_serves_any_shape_and_status(folder, monkeypatch):
    compiled = cache.compiled

    def shared_with_other_tests(signature):
        with monkeypatch.context() as patch:
            patch.setenv("LPX_CACHE_DIR", COMMON_CACHE)
            return cache.store(signature, build=lambda: compiled(signature))

    monkeypatch.setattr(cache, "compiled", shared_with_other_tests)
    assert main(["cache", "warm"]) == 0
    code = f"""
        import lpx, sys
        for shape in (7, 11), (12, 3):
            problems = lpx.random_problem(*shape, 40, family="any")
            lpx.solve(problems), lpx.solve_each(problems, vertex=True)
        print(lpx.linprog([1], A_eq=[[1], [1]], b_eq=[1, 1 + 1e-8]).status, {TRACED})
    """
    assert run_python(code) == "0 False"


def test_reading_a_kernel_reserves_only_its_own_size(folder):
    disk.write("key", b"code")
    content, peak = peak_bytes(lambda: disk.read("key"))
    assert content == b"code" and peak < 1e6


def test_a_new_shape_needs_no_compile(tmp_path, monkeypatch):
    monkeypatch.setenv("LPX_CACHE_DIR", str(tmp_path))
    code = """
        import lpx
        from tests.support.stages import first_stage_alone, logged
        with first_stage_alone(), logged() as stages:
            lpx.solve(lpx.random_problem({}, {}, 5000, family="standard"))
        print(stages[0].engine, stages[0].compile_seconds > 0)
    """
    found = [run_python(code.format(*shape)) for shape in ((12, 35), (13, 38), (8, 23))]
    assert found == ["a lane kernel True", "a lane kernel False", "a lane kernel False"]


def test_the_general_kernel_is_passed_over_only_once(tmp_path, monkeypatch):
    """Each pattern of bounds would need a lane kernel of its own."""
    monkeypatch.setenv("LPX_CACHE_DIR", str(tmp_path))
    code = """
        import dataclasses, lpx
        from tests.support.stages import first_stage_alone, logged
        problem = lpx.random_problem(12, 35, 4000, family="standard")
        with first_stage_alone(), logged() as stages:
            lpx.solve(dataclasses.replace(problem, upper={}))
        print(stages[0].engine)
    """
    found = [run_python(code.format(upper)) for upper in (1e30, 100.0)]
    assert found == ["a lane kernel", "a general kernel"]
