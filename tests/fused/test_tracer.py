"""Every traced operation matches NumPy, and every backend's primitives keep their contract."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest

from lpx._backends.numpy import host
from lpx._backends.numpy.ops import NumpyOps
from lpx._backends.portable.ops import DenseMatrix, quiet_arithmetic
from lpx._backends.registry import backend_of
from lpx._core.libraries import to_numpy
from lpx._core.program import Batch, EngineOptions, SingleProgram
from lpx._fused.lower.schedule import Pass, schedule
from lpx._fused.run import cpu
from lpx._fused.trace.pattern import Pattern
from lpx._fused.trace.storage import Storage
from lpx._fused.trace.tracer import TraceError, TracingOps

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.3, -2.5, 2.0, 80.0, -700.0, 1e-30, 1e30, np.inf, -np.inf, np.nan]


@dataclass(frozen=True)
class Function(SingleProgram):
    body: object
    size: int

    @property
    def outputs(self):
        return {"out": self.size}

    def __call__(self, xp, inputs):
        return {"out": self.body(xp, inputs["A"], inputs["a"], inputs["b"])}


def assert_compiles_to_numpy(body, batch, pattern=None, ulps=4):
    xp, members = NumpyOps(batch.dtype), np.arange(batch.count)
    inputs = {name: xp.member_values(batch, name, members) for name in "ab"}
    with quiet_arithmetic():
        matrix = DenseMatrix(xp.member_values(batch, "A", members), xp)
        expected = body(xp, matrix, inputs["a"], inputs["b"])
    program, found = (
        Function(body, expected.shape[-1]),
        np.empty((batch.count, expected.shape[-1]), batch.dtype),
    )
    cpu.run(cpu.signature(program, batch, pattern), batch, {"out": found}, None, 1, None)
    tolerance = ulps * np.finfo(batch.dtype).eps
    scale = np.abs(expected).max() if ulps > 4 else 0
    np.testing.assert_allclose(
        found, np.broadcast_to(expected, found.shape), tolerance, tolerance * scale
    )


def _counting(xp, a, b):
    def add_twice(total):
        return xp.repeat(2, lambda t: t + a, total)

    return xp.repeat(
        xp.clip(b[..., :1], 0.0, 3.0), lambda t: xp.when(xp.some(a > 0.0), add_twice, t), b
    )


VECTOR_OPERATIONS = {
    "arithmetic": lambda xp, a, b: xp.concat([a + b, a - b, a * b, a / b, -a, 1.0 - a, 2.0 / a]),
    "functions": lambda xp, a, b: xp.concat([xp.abs(a), xp.sqrt(a), xp.exp(a), xp.log(a)]),
    "extremes": lambda xp, a, b: xp.concat(
        [xp.maximum(a, b), xp.minimum(a, b), xp.clip(a, 0.0, 1.0)]
    ),
    "comparisons": lambda xp, a, b: xp.as_float(
        xp.concat([a < b, a <= b, a > b, a >= b, a == b, a != b])
    ),
    "logic": lambda xp, a, b: xp.where((xp.isfinite(a) & ~(b > 0.0)) | (a == 1.0), a, b),
    "reductions": lambda xp, a, b: xp.concat(
        [xp.total(a), xp.largest(a), xp.smallest(a), xp.argmax(a)]
    ),
    "flags": lambda xp, a, b: xp.as_float(xp.concat([xp.some(a > b), xp.every(a > b)])),
    "indexing": lambda xp, a, b: xp.concat(
        [xp.take(a, b), a[..., 1:], xp.arange(3), xp.spread(a[..., :1], 2)]
    ),
    "loops": _counting,
}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", VECTOR_OPERATIONS)
def test_vector_operations(name, dtype):
    pairs = np.array(list(product(SPECIAL, SPECIAL)), dtype)
    arrays = {"A": np.ones((1, 1), dtype), "a": pairs, "b": pairs[:, ::-1]}
    operation = VECTOR_OPERATIONS[name]
    assert_compiles_to_numpy(lambda xp, _, a, b: operation(xp, a, b), Batch.of(arrays, {}))


def _matrix_operations(xp, A, a, b):
    scaled, index = A.scaled(a, b).dense(), xp.argmax(a)
    changed = xp.minus_outer(scaled, a, b, a[..., :1] > 1.5)
    products = [A @ b, A.T @ a, abs(A) @ b, A.nonzero().T @ a, changed @ b]
    solves = [A.factor_gram(b, a).solve(a), A.T.factor_gram(a, b).solve(b)]
    return xp.concat([*products, changed.row(index), changed.T.row(xp.argmax(b)), *solves])


@pytest.mark.parametrize("storage", ["dense", "sparse", "shared", "shared sparse"])
@pytest.mark.parametrize(("m", "n"), [(1, 1), (3, 8), (13, 47), (23, 6)])
def test_matrix_operations(m, n, storage):
    rng = np.random.default_rng(m)
    mask = (rng.random((m, n)) < 0.3) | np.eye(m, n, dtype=bool)
    A = rng.standard_normal((m, n) if "shared" in storage else (11, m, n)) * mask
    batch = Batch.of({"A": A, "a": rng.uniform(1, 2, (11, m)), "b": rng.uniform(1, 2, (11, n))}, {})
    assert_compiles_to_numpy(
        _matrix_operations, batch, Pattern(mask) if "sparse" in storage else None, 200
    )


def _solve_dependent(xp, A, a, b):
    rhs = A @ b
    return A @ (b * (A.T @ A.factor_gram(b, 0.0 * a).solve(rhs))) - rhs


@pytest.mark.parametrize("m", [4, 9])
def test_a_factor_solves_consistent_singular_systems(runner, m):
    A = np.random.default_rng(0).standard_normal((40, m, 12))
    A[::2, 2], A[::3, 1] = 2 * A[::2, 0], 0
    arrays = {"A": A, "a": np.ones((40, m)), "b": np.ones((40, 12))}
    batch = Batch.of({name: runner.convert(array) for name, array in arrays.items()}, {})
    results = backend_of(batch.arrays["A"]).run(
        Function(_solve_dependent, m), batch, EngineOptions(runner.engine)
    )
    np.testing.assert_allclose(to_numpy(results["out"]), 0, atol=1e-10)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda xp, A, a, b: xp.namespace.sin(a), "cannot trace 'sin'"),
        (lambda xp, A, a, b: a if a > b else b, "cannot branch"),
        (lambda xp, A, a, b: a * (a > b), "masks and floats"),
    ],
)
def test_anything_else_is_a_clear_error(body, message):
    batch = Batch.of(dict.fromkeys("Aab", np.ones((1, 1))), {})
    with pytest.raises(TraceError, match=message):
        host.run_plan(Function(body, 1), batch, EngineOptions("fused"))


def test_a_constant_that_a_long_sweep_rebuilds_is_stored_as_a_scalar():
    xp = TracingOps(np.dtype(float), 2.0**-52)
    vector = xp.input(0, Storage((1, 60)), shared=True)
    first = xp.total(xp.maximum(vector, 1.0))
    xp.output(1, xp.concat([first, xp.where(first > 0.0, first, 1.0), xp.full(1, 1.0)]))
    passes = [step for step in schedule(xp.graph).once if isinstance(step, Pass)]
    assert {node.size == step.size for step in passes for node in step.stored} == {True}
