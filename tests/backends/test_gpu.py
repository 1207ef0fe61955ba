"""What can be proved about a GPU's array engine with no GPU. With one, `runner` covers it too."""

import ast
import importlib
import inspect
import re
from functools import partial, reduce
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import lpx
from lpx._api.batching import to_batch, to_solution
from lpx._backends.portable.backend import Backend
from lpx._backends.portable.eager import STEPS_BETWEEN_LOOKS_ON_A_GPU, EagerOps
from lpx._core.entry_points import entry_point
from lpx._core.program import EngineOptions
from lpx._pipeline.plans import Solve, options_for
from tests.support.checks import assert_agrees
from tests.support.needs import need, need_gpu

PROBLEM = lpx.random_problem(5, 7, 150, family="any")
NUMPY = Backend("numpy", np)


def batch_of(problem):
    batch = to_batch(problem, NUMPY, {})
    batch.numbers.update(tol=1e-8, atol=0.0, max_iter=np.inf)
    return batch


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
    plan, steps = Solve(lpx.PrimalAffine(alpha=0.1, finish=False)._algorithms(), maximize=False), 80
    batch = batch_of(problem)
    batch.numbers["max_iter"] = float(steps)
    assert (
        Counting("numpy", np).run(plan, batch, EngineOptions("array"))["iterations"].min() == steps
    )
    assert len(syncs) <= steps / STEPS_BETWEEN_LOOKS_ON_A_GPU + 8
    syncs.clear()
    plan = Solve(options_for("auto")._algorithms(), maximize=False, fallback=True)
    results = Counting("numpy", np).run(plan, batch_of(problem), EngineOptions("array"))
    assert_agrees(to_solution(results, problem), problem)
    assert len(syncs) <= 16


def _cupy_calls():
    for path in Path(lpx.__file__).parent.glob("_backends/cupy.py"):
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
    importlib.import_module("lpx._backends.cupy")
    calls = list(_cupy_calls())
    assert len(calls) > 10
    for (root, *path), keywords in calls:
        if path[0] == "scipy":
            # Importing it needs cuBLAS, so its source is read instead.
            folder = Path(need("cupyx").__file__).parent / "scipy/linalg"
            source = (folder / "_solve_triangular.py").read_text(encoding="utf-8")
            assert all(f"{keyword}=" in source for keyword in keywords)
            continue
        target = reduce(getattr, path, need(root))
        assert not keywords or set(keywords) <= set(inspect.signature(target).parameters)
    assert cupy.cuda.Stream.null.ptr == 0 and hasattr(cupy.cuda.MemoryPointer, "ptr")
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


def test_cholesky_is_repeated_only_where_it_fails():
    torch, calls = need("torch"), []

    class Counting(importlib.import_module("lpx._backends.torch.ops").TorchOps):
        steps_between_looks = STEPS_BETWEEN_LOOKS_ON_A_GPU

        def cholesky(self, matrix):
            calls.append(1)
            return super().cholesky(matrix)

    xp = Counting(need("array_api_compat.torch"), torch.float32, "cpu")
    assert xp.factor(torch.eye(3)[None], xp.full(3, 1.0)).ok and len(calls) == 1
    assert not xp.factor(-torch.eye(3)[None], xp.full(3, 0.0)).ok and len(calls) == 4


def test_cupys_transposed_product_takes_the_matrix_as_it_lies():
    need("cupy")
    xp, taken = importlib.import_module("lpx._backends.cupy").CupyOps(np, np.float64, "cpu"), []

    class Watched(np.ndarray):
        def __rmatmul__(self, other):
            taken.append(self.flags.c_contiguous)
            return other @ np.asarray(self)

    A, y = PROBLEM.A, np.ones((150, 5))
    np.testing.assert_allclose(xp.product(A.view(Watched).mT, y), A.sum(axis=1))
    assert taken == [True]


def test_cupy_is_not_listed_if_its_libraries_do_not_load(monkeypatch):
    cupy = need("cupy")
    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", lambda: 1)
    monkeypatch.setattr(cupy.cuda, "Device", mock.Mock(side_effect=ImportError("libcublas.so")))
    with pytest.raises(RuntimeError, match=r"libcublas.*\[ctk\]"):
        importlib.import_module("lpx._backends.cupy").load()


def test_a_call_is_made_on_its_datas_device(monkeypatch):
    cupy, device = need("cupy"), mock.MagicMock()
    monkeypatch.setattr(cupy, "ndarray", type("OnAnotherDevice", (), {"device": device}))
    held = object.__new__(lpx.Problem)
    vars(held)["c"] = cupy.ndarray()
    state = entry_point(lambda _: (device.__enter__.call_count, device.__exit__.call_count))
    assert state(held) == (1, 0) and device.__exit__.call_count == 1


def test_dask_refuses_chunks_of_another_library():
    cupy, chunks = need("cupy"), need("dask.array").ones((4, 2))
    # An empty array needs no device memory.
    memory = cupy.cuda.MemoryPointer(cupy.cuda.UnownedMemory(0, 0, None, device_id=0), 0)
    chunks._meta = cupy.ndarray((0, 0), memptr=memory)
    with pytest.raises(TypeError, match="cupy chunks"):
        lpx.solve(lpx.Problem(chunks, [[1, 1]], 1))


def test_a_rocm_build_of_cupy_never_tries_the_kernel(monkeypatch):
    cupy, module = need("cupy"), importlib.import_module("lpx._backends.cupy")
    monkeypatch.setattr(cupy.cuda.runtime, "is_hip", True)
    monkeypatch.setattr(module.CupyBackend, "by_kernel", pytest.fail)
    monkeypatch.setattr(Backend, "run_as_given", lambda *_: "by arrays")
    backend, batch = module.CupyBackend("cupy", None), mock.MagicMock()
    assert backend.run_as_given(None, batch, EngineOptions()) == "by arrays"
    with pytest.raises(ValueError, match="ROCm"):
        backend.run_as_given(None, batch, EngineOptions("fused"))
