"""What can be proved about the GPU paths with no GPU. With one, `runner` covers them too."""

import ast
import ctypes
import importlib
import inspect
import re
import shutil
import subprocess
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pytest

import lpx
from lpx._api.batching import to_batch, to_solution
from lpx._backends.portable.backend import Backend
from lpx._backends.portable.eager import STEPS_BETWEEN_LOOKS_ON_A_GPU, EagerOps
from lpx._backends.portable.stages import run_in_place
from lpx._core.program import EngineOptions
from lpx._fused.run import cuda, processor
from lpx._fused.run.launch import launch_words, symbol_words
from lpx._fused.run.signature import in_lanes
from lpx._pipeline.plans import Solve, options_for
from tests.support.checks import assert_agrees, assert_vertices
from tests.support.needs import need, need_gpu

PROBLEM = lpx.random_problem(5, 7, 150, family="any")
NUMPY = Backend("numpy", np)


def batch_of(problem):
    batch = to_batch(problem, NUMPY, {})
    batch.numbers.update(tol=1e-8, atol=0.0, max_iter=np.inf)
    return batch


def plan_for(method):
    return Solve(options_for(method)._algorithms(), False, vertex=True, rescues=True)


def _fill_as_a_gpu_would(program, batch, results, members):
    """The CUDA kernel's own module, with its index registers backed by variables."""
    text = cuda.thread_module(in_lanes(program, batch, False, 1, cuda.TILE), convention="")
    for k, register in enumerate(cuda.REGISTERS):
        text = text.replace(f"declare i32 @{register}()", f"@register{k} = global i32 0")
        text = text.replace(f"call i32 @{register}()", f"load i32, ptr @register{k}")
    engine = processor.load(processor.assemble(text))
    solve = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(
        engine.get_function_address(cuda.ENTRY)
    )
    block, width, thread = (
        ctypes.c_int.from_address(engine.get_global_value_address(f"register{k}")) for k in range(3)
    )
    numbers = np.array(list(batch.numbers.values()))
    launch = np.array(
        launch_words(
            program,
            batch,
            symbol_words((), (0, 0), 1, None),
            numbers,
            results,
            members,
            lambda a: a.ctypes.data,
        )
    )
    count, width.value = batch.count if members is None else len(members), cuda.THREADS_PER_BLOCK
    for block.value, thread.value in np.ndindex(-(-count // width.value), width.value):
        solve(launch.ctypes.data, count)


def test_the_one_lane_kernel_is_right_under_the_gpus_indexing():
    batch = batch_of(PROBLEM)
    programs = plan_for("auto").programs(batch)
    results = run_in_place(plan_for("auto"), programs, batch, _fill_as_a_gpu_would)
    solution = to_solution(results, PROBLEM, vertex=True)
    assert_agrees(solution, PROBLEM)
    assert_vertices(solution, PROBLEM)


@pytest.mark.parametrize(
    ("method", "stage", "dtype"),
    [
        ("auto", 0, "float64"),
        ("auto", 2, "float64"),
        ("entropic", 0, "float32"),
    ],
)
def test_the_ptx_assembles(tmp_path, method, stage, dtype):
    batch = batch_of(lpx.random_problem(10, 30, 4, dtype=dtype))
    program = plan_for(method).programs(batch)[stage]
    batch = batch.including(
        {k: np.zeros((4, batch.sized(program.outputs)[k]), dtype) for k in program.reads}
    )
    ptx = cuda.ptx(in_lanes(program, batch, False, 1, cuda.TILE))
    assert f".entry {cuda.ENTRY}" in ptx and ".extern" not in ptx
    if not shutil.which("ptxas"):
        pytest.skip("ptxas is not installed")
    (tmp_path / "kernel.ptx").write_text(ptx)
    subprocess.run(["ptxas", "-arch=sm_80", "-O1", "kernel.ptx"], cwd=tmp_path, check=True)


def test_a_problem_too_large_for_a_thread_is_refused():
    batch = batch_of(lpx.random_problem(50, 150, 2))
    with pytest.raises(ValueError, match='engine="array"'):
        cuda.ptx(in_lanes(plan_for("auto").programs(batch)[0], batch, False, 1, cuda.TILE))


def test_host_syncs_are_few():
    syncs = []

    class CountingOps(EagerOps):
        steps_between_looks = STEPS_BETWEEN_LOOKS_ON_A_GPU

        def count_true(self, mask):
            syncs.append("count")
            return super().count_true(mask)

        def indices(self, mask):
            syncs.append("nonzero")
            return super().indices(mask)

    class Counting(Backend):
        def ops(self, batch):
            return CountingOps(np, batch.dtype, "cpu")

    problem = lpx.random_problem(6, 14, 40)
    plan, steps = Solve(lpx.PrimalAffine(alpha=0.1, finish=False)._algorithms(), False), 80
    batch = batch_of(problem)
    batch.numbers["max_iter"] = float(steps)
    assert (
        Counting("numpy", np).run(plan, batch, EngineOptions("array"))["iterations"].min() == steps
    )
    assert len(syncs) <= steps / STEPS_BETWEEN_LOOKS_ON_A_GPU + 8
    syncs.clear()
    plan = Solve(options_for("auto")._algorithms(), False, rescues=True)
    results = Counting("numpy", np).run(plan, batch_of(problem), EngineOptions("array"))
    assert_agrees(to_solution(results, problem), problem)
    assert len(syncs) <= 16


def _cupy_calls():
    for path in (Path(lpx.__file__).parent / "_backends/cupy").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            target = node.func if isinstance(node, ast.Call) else node
            if isinstance(target, ast.Attribute | ast.Name):
                name = ast.unparse(target).replace(
                    "solve_triangular", "cupyx.scipy.linalg.solve_triangular"
                )
                if re.fullmatch(r"cupyx?(\.\w+)+", name):
                    yield name.split("."), [k.arg for k in getattr(node, "keywords", [])]


def test_every_cupy_name_and_keyword_exists():
    cupy, namespace = need("cupy"), need("array_api_compat.cupy")
    importlib.import_module("lpx._backends.cupy.kernel")
    calls = list(_cupy_calls())
    assert len(calls) > 15
    for (root, *path), keywords in calls:
        if path[0] == "scipy":
            # Importing it needs cuBLAS, so its source is read instead.
            folder = Path(need("cupyx").__file__).parent / "scipy/linalg"
            source = (folder / "_solve_triangular.py").read_text(encoding="utf-8")
            assert all(f"{keyword}=" in source for keyword in keywords)
            continue
        target = reduce(getattr, path, need(root))
        assert not keywords or set(keywords) <= set(inspect.signature(target).parameters)
    assert hasattr(cupy.cuda.Module, "load") and hasattr(cupy.cuda.Module, "get_function")
    sources = " ".join(
        p.read_text(encoding="utf-8")
        for p in Path(lpx.__file__).parent.rglob("*.py")
        if "_fused" not in str(p)
    )
    assert all(hasattr(namespace, name) for name in re.findall(r"\bnamespace\.(\w+)\(", sources))


def test_cupy_stays_on_the_current_stream(engine):
    cupy = need_gpu()
    with cupy.cuda.Stream(non_blocking=True):
        solution = partial(lpx.solve, backend="cupy", engine=engine)(PROBLEM)
        status = solution.status.get()
    np.testing.assert_array_equal(status, lpx.solve(PROBLEM).status)
