"""Every traced operation matches NumPy, and every backend's primitives keep their contract."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest

from lpx._backends.jax.interpreted.bytecode import assembled
from lpx._backends.numpy import host
from lpx._backends.numpy.ops import NumpyOps
from lpx._backends.portable.ops import quiet_arithmetic
from lpx._backends.registry import backend_of
from lpx._core import doubled
from lpx._core.libraries import to_numpy
from lpx._core.program import Batch, EngineOptions, SingleProgram
from lpx._core.sizes import COLUMNS, ROWS, shortened
from lpx._fused.lower.schedule import Pass, While, schedule
from lpx._fused.run import cpu
from lpx._fused.trace.pattern import Pattern
from lpx._fused.trace.tracer import Layout, TracingOps
from lpx._fused.trace.vectors import TraceError
from tests.support.layouts import signature_for
from tests.support.needs import need

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.3, -2.5, 2.0, 80.0, -700.0, 1e-30, 1e30, np.inf, -np.inf, np.nan]


@dataclass(frozen=True)
class Function(SingleProgram):
    """Of the matrix, a vector for its rows and one for its columns."""

    body: object
    lengths: tuple = (ROWS,)

    @property
    def outputs(self):
        return {f"out{k}": length for k, length in enumerate(self.lengths)}

    def length_of(self, name):
        return ROWS if name == "a" else COLUMNS

    def __call__(self, xp, inputs):
        found = self.body(xp, inputs["A"], inputs["a"], inputs["b"])
        return {f"out{k}": values for k, values in enumerate(found)}


def assert_compiles_to_numpy(program, batch, layout, pattern=None, ulps=4, vector_bytes=None):
    with quiet_arithmetic():
        expected = NumpyOps(batch.dtype).run(program, batch, np.arange(batch.count))
    found = {name: np.empty(values.shape, batch.dtype) for name, values in expected.items()}
    signature = signature_for(layout, program, batch, pattern is not None, vector_bytes)
    cpu.run(signature, batch, pattern, found)
    for name, values in expected.items():
        tolerance = ulps * np.finfo(batch.dtype).eps
        scale = np.abs(values).max() if ulps > 4 else 0
        np.testing.assert_allclose(found[name], values, tolerance, tolerance * scale, err_msg=name)


def _counting(xp, a, b):
    def add_twice(total):
        return xp.repeat(2, lambda t: t + a, total)

    return xp.repeat(
        xp.clip(b[..., :1], 0.0, 3.0), lambda t: xp.when(xp.some(a > 0.0), add_twice, t), b
    )


def _swapping(xp, a, b):
    return xp.repeat(3, lambda s: (s[1], s[0], s[0] + s[2], ~s[3]), (a, b, a, a > b))


def _vector_operations(xp, _, a, b):
    arithmetic = [a + b, a - b, a * b, a / b, -a, 1.0 - a, 2.0 / a]
    functions = [xp.abs(a), xp.sqrt(a), xp.exp(a), xp.log(a)]
    extremes = [xp.maximum(a, b), xp.minimum(a, b), xp.clip(a, 0.0, 1.0)]
    masks = [
        a < b,
        a <= b,
        a > b,
        a >= b,
        a == b,
        a != b,
        (xp.isfinite(a) & ~(b > 0.0)) | (a == 1.0),
    ]
    number = xp.where(a == a, a, 0.0)
    scalars = [xp.total(xp.abs(a)), xp.largest(a), xp.smallest(a), xp.argmax(number)]
    masks += [xp.some(a > b), xp.every(a >= b), xp.concat([a > b, b > a])[..., 1 : a.shape[-1] + 1]]
    moved = [
        xp.take(a, xp.where(b > 0.0, xp.minimum(b, xp.number(a.shape[-1]) - 1.0), 0.0)),
        xp.concat([a[..., :1], b, a])[..., 1 : a.shape[-1] + 1],
        xp.arange(a.shape[-1]),
        xp.running_total(a),
    ]
    *swapped, flags = _swapping(xp, a, b)
    masks = list(map(xp.as_float, [*masks, flags]))
    return [
        *arithmetic,
        *functions,
        *extremes,
        *masks,
        *scalars,
        *moved,
        *swapped,
        _counting(xp, a, b),
    ]


@dataclass(frozen=True)
class OfEqualVectors(Function):
    def length_of(self, name):
        return ROWS


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
@pytest.mark.parametrize("layout", ["lanes", "general"])
def test_vector_operations(layout, vector_bytes, dtype):
    """A general kernel meets every size modulo its width."""
    pairs, rng = np.array(list(product(SPECIAL, SPECIAL)), dtype), np.random.default_rng(0)
    program = OfEqualVectors(_vector_operations, (ROWS,) * 37)
    for size in [2] if layout == "lanes" else range(1, 35):
        a = np.c_[rng.normal(size=(len(pairs), size)), pairs][:, -size:].astype(dtype)
        batch = Batch.of({"A": np.ones((size, 1), dtype), "a": a, "b": a[:, ::-1]}, {})
        assert_compiles_to_numpy(program, batch, layout, vector_bytes=vector_bytes)


def _shifted(xp, _, a, b):
    places = xp.arange(a.shape[-1]) + b[..., :1]
    inside = (places >= 0.0) & (places < xp.number(a.shape[-1]))
    return [xp.where(inside, xp.take(a, places), 0.0), xp.as_float(xp.take(a, places) >= 1.0)]


@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
def test_a_run_of_indices_that_is_partly_out_of_range(vector_bytes):
    shifts = np.arange(-20.0, 20)[:, None] + np.zeros(19)
    batch = Batch.of({"A": np.ones((19, 1)), "a": np.arange(1.0, 20), "b": shifts}, {})
    program = OfEqualVectors(_shifted, (ROWS, ROWS))
    assert_compiles_to_numpy(program, batch, "general", vector_bytes=vector_bytes)


def _from_one_start(xp, A, a, b):
    """The first loop's result is spent before the second loop begins."""
    start = A @ b
    size = xp.max_norm(A.T @ xp.repeat(2, lambda v: v + v, start))
    return [xp.repeat(3, lambda v: v + size, start)]


@pytest.mark.parametrize("layout", ["lanes", "general"])
def test_loops_from_one_start_do_not_see_each_others_changes(layout):
    assert_matrix_operations(5, 7, "dense", layout, program=Function(_from_one_start))


def _through_an_idle_loop(xp, A, a, b):
    shared = abs(A) @ xp.full(A.shape[1], 1.0)
    same, total = xp.repeat(2, lambda own: (own[0], own[1] + own[0]), (shared, a))
    return [xp.repeat(2, lambda v: v + total, same)]


def test_a_loop_does_not_write_over_a_shared_vector_that_another_has_handed_on():
    program = Function(_through_an_idle_loop)
    assert_matrix_operations(5, 7, "shared sparse", "specialised", program=program)


def _products_in_pairs(xp, A, a, b):
    first, ones = A @ b, xp.full(A.shape[1], 1.0)
    plain, later = 2.0 * first, abs(A) @ (b + 1.0)
    dependent = A @ (A.T @ plain + abs(A).T @ a)
    return [plain, later, dependent, A.nonzero() @ ones, A @ -b]


@pytest.mark.parametrize("layout", ["lanes", "specialised"])
@pytest.mark.parametrize("storage", ["dense", "sparse", "shared sparse"])
@pytest.mark.parametrize("m", [6, 7])
def test_products_that_read_a_matrix_together(m, storage, layout):
    program = Function(_products_in_pairs, (ROWS,) * 5)
    assert_matrix_operations(m, 7, storage, layout, program=program)


def _products_both_ways(xp, A, a, b):
    return [A @ b, abs(A) @ xp.abs(b), A.nonzero() @ b, A.T @ a, abs(A).T @ xp.abs(a)]


@pytest.mark.parametrize(("dtype", "vector_bytes"), [("f8", 16), ("f8", 64), ("f4", 64)])
def test_products_with_runs_of_every_length(dtype, vector_bytes):
    rng, (length, column) = np.random.default_rng(0), np.ogrid[:40, :50]
    start = rng.integers(0, 51 - length)
    mask = ((start <= column) & (column < start + length)) | (rng.random((40, 50)) < 0.1)
    shapes = {"A": (3, 40, 50), "a": (3, 40), "b": (3, 50)}
    arrays = {name: rng.standard_normal(shape).astype(dtype) for name, shape in shapes.items()}
    batch, pattern = Batch.of(arrays | {"A": arrays["A"] * mask}, {}), Pattern.of(mask)
    program = Function(_products_both_ways, (ROWS,) * 3 + (COLUMNS,) * 2)
    assert_compiles_to_numpy(program, batch, "general", pattern, 20, vector_bytes)
    assert pattern.tables["runs"][4::4].sum() > 0.8 * pattern.count


def _reductions(xp, A, a, b):
    counts = (xp.as_float(test(b > 2.0)) for test in (xp.some, lambda mask: xp.every(~mask)))
    return [xp.total(b), xp.largest(b), xp.smallest(b), *counts]


@pytest.mark.parametrize("n", [33, 40, 63])
def test_jaxs_folded_reductions_count_each_entry_once(n):
    need("jax")
    from lpx._backends.jax.batch_last import BatchLastOps
    from lpx._backends.jax.ops import JaxOps

    b = np.r_[1 + 2 * np.eye(n), 1 - 2 * np.eye(n)]
    batch = Batch.of({"A": np.ones((1, 1, n)), "a": np.ones((1, 1)), "b": b}, {})
    program = Function(_reductions, (1,) * 5)
    found = BatchLastOps(JaxOps(batch.dtype), on_cpu=True).run_on(program, batch, 2 * n)
    for name, expected in NumpyOps(batch.dtype).run_on(program, batch, 2 * n).items():
        np.testing.assert_array_equal(found[name], expected)


def _matrix_operations(xp, A, a, b):
    scaled = A.scaled(a, b).dense()
    changed = xp.minus_outer(scaled, a, b, a[..., :1] > 1.5)
    of_rows = [A @ b, abs(A) @ b, changed @ b, A.sifted(0.3 * a, 0.3 * b) @ b]
    of_rows += [A.factor_gram(b, a).solve(a), changed.T.row(xp.argmax(b))]
    of_rows += [doubled.product(xp, A, doubled.Doubled(b, 0.0 * b)).minus(0.0)]
    of_columns = [
        A.T @ a,
        A.nonzero().T @ a,
        A.T.factor_gram(a, b).solve(b),
        changed.row(xp.argmax(a)),
    ]
    return [*of_rows, *of_columns]


def assert_matrix_operations(m, n, storage, layout, dtype=float, vector_bytes=None, program=None):
    rng = np.random.default_rng(m)
    mask = (rng.random((m, n)) < 0.3) | np.eye(m, n, dtype=bool)
    A = rng.standard_normal((m, n) if "shared" in storage else (11, m, n)) * mask
    arrays = {"A": A, "a": rng.uniform(1, 2, (11, m)), "b": rng.uniform(1, 2, (11, n))}
    batch = Batch.of({name: values.astype(dtype) for name, values in arrays.items()}, {})
    program = program or Function(_matrix_operations, (ROWS,) * 7 + (COLUMNS,) * 4)
    pattern = Pattern.of(mask) if "sparse" in storage else None
    assert_compiles_to_numpy(program, batch, layout, pattern, 200, vector_bytes)


@pytest.mark.parametrize("layout", ["lanes", "lanes of any shape", "specialised"])
@pytest.mark.parametrize("storage", ["dense", "sparse", "shared", "shared sparse"])
@pytest.mark.parametrize(("m", "n"), [(1, 1), (3, 8), (13, 47), (23, 6)])
def test_matrix_operations(m, n, storage, layout):
    assert_matrix_operations(m, n, storage, layout)


@pytest.mark.parametrize("vector_bytes", [32, 64])
@pytest.mark.parametrize("m", [4, 5, 7, 8, 11])
def test_a_lane_factor_with_any_first_band(m, vector_bytes):
    assert_matrix_operations(m, 27, "dense", "lanes", vector_bytes=vector_bytes)


@pytest.mark.parametrize("vector_bytes", [32, 64])
def test_one_lane_factor_with_any_number_of_rows_left_over(vector_bytes):
    for m, n in product(range(1, 14), (2, 27)):
        assert_matrix_operations(m, n, "dense", "lanes of any shape", vector_bytes=vector_bytes)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
def test_matrix_operations_at_every_size_modulo_the_width(vector_bytes, dtype):
    for m, n in [*product(range(1, 18), repeat=2), (33, 40), (70, 270), (270, 70)]:
        assert_matrix_operations(m, n, "dense", "general", dtype, vector_bytes)


def _of_chosen_columns(xp, A, a, b):
    room = shortened(A.shape)
    weights = b[..., :room]
    chosen = A.T.rows_at(xp.maximum(10.0 * weights - 10.0, xp.arange(room))).T
    return [chosen @ weights, chosen.factor_gram(weights, a).solve(a)]


@pytest.mark.parametrize("layout", ["lanes", "lanes of any shape", "general"])
@pytest.mark.parametrize("storage", ["dense", "sparse", "shared"])
@pytest.mark.parametrize(("m", "n"), [(3, 12), (13, 47)])
def test_each_members_own_choice_of_columns(m, n, storage, layout):
    assert_matrix_operations(
        m, n, storage, layout, program=Function(_of_chosen_columns, (ROWS,) * 2)
    )


@pytest.mark.parametrize("shape", [(130, 141), (141, 130)])
def test_a_large_matrix_times_a_vector_of_few_entries(shape):
    rng = np.random.default_rng(0)
    a, b = (rng.standard_normal((11, k)) * (rng.random((11, k)) < 0.02) for k in shape)
    batch = Batch.of({"A": rng.standard_normal((11, *shape)), "a": a, "b": b}, {})
    program = Function(lambda xp, A, a, b: [A @ b, abs(A).T @ a], (ROWS, COLUMNS))
    assert_compiles_to_numpy(program, batch, "general", None, 200)


def _solve_dependent(xp, A, a, b):
    rhs = A @ b
    return [A @ (b * (A.T @ A.factor_gram(b, 0.0 * a).solve(rhs))) - rhs]


@pytest.mark.parametrize("m", [4, 9])
def test_a_factor_solves_consistent_singular_systems(runner, m):
    A = np.random.default_rng(0).standard_normal((40, m, 12))
    A[::2, 2], A[::3, 1] = 2 * A[::2, 0], 0
    arrays = {"A": A, "a": np.ones((40, m)), "b": np.ones((40, 12))}
    batch = Batch.of({name: runner.convert(array) for name, array in arrays.items()}, {})
    results = backend_of(batch.arrays["A"]).run(
        Function(_solve_dependent), batch, EngineOptions(runner.engine)
    )
    np.testing.assert_allclose(to_numpy(results["out0"]), 0, atol=1e-10)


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
        host.run_plan(OfEqualVectors(body), batch, EngineOptions("fused"))


def test_a_constant_that_a_long_sweep_rebuilds_is_stored_as_a_scalar():
    xp = TracingOps(np.dtype(float), 2.0**-52)
    vector = xp.input(0, 60, shared=True)
    first = xp.total(xp.maximum(vector, 1.0))
    xp.output(1, xp.concat([first, xp.where(first > 0.0, first, 1.0), xp.full(1, 1.0)]))
    passes = [step for step in schedule(xp.graph).once if isinstance(step, Pass)]
    assert {node.size == step.size for step in passes for node in step.stored} == {True}


def _computed(steps):
    """The operations of those steps' passes, outside any loop."""
    return [node.op for step in steps if isinstance(step, Pass) for node in step.computed]


def test_work_that_one_branch_needs_is_done_in_it():
    xp = TracingOps(np.dtype(float), 2.0**-52, Layout.ALONG_AXES)
    vector = xp.input(0, 60, shared=False)
    root, common, asked = xp.sqrt(vector), xp.exp(vector), xp.some(xp.log(vector) > 0.0)

    def step(state):
        return xp.when(xp.total(state) > 0.0, lambda old: old * root, state + common)

    xp.output(1, xp.when(asked, lambda old: xp.repeat(3, step, old), vector) + common)
    (branch,) = (step for step in schedule(xp.graph).per_group if isinstance(step, While))
    (loop,) = (step for step in branch.body if isinstance(step, While))
    (inner,) = (step for step in loop.body if isinstance(step, While))
    outside = _computed(schedule(xp.graph).per_group)
    assert {"exp", "log"} <= {*outside} and "sqrt" not in outside + _computed(loop.body)
    assert "sqrt" in _computed(inner.body)


def _skipping(xp, A, a, b):
    def negated(vector):
        return xp.where(xp.some(a > 1.0), -vector, vector)

    either = xp.when(xp.some(b > 1.0), lambda _: 2.0 * a, xp.unset(a.shape[-1]))
    either = xp.when(~xp.some(b > 1.0), lambda _: A @ b, either)
    return [xp.skippable(lambda: xp.some(a > 1.0), negated, a), either]


def _handing_on(xp, A, a, b):
    """An inner branch leaves alone a vector that all members share, and the outer one takes it."""

    def inner(_):
        shared = xp.sqrt(xp.arange(a.shape[-1]))
        return xp.when(xp.some(b > 1.0), lambda old: (old[0], old[1] + 1.0), (shared, a))

    return xp.when(xp.some(a > 0.0), inner, (-a, a))


@pytest.mark.parametrize("layout", ["lanes", "general"])
@pytest.mark.parametrize("body", [_skipping, _handing_on])
def test_branches(body, layout):
    rng = np.random.default_rng(0)
    arrays = {k: rng.normal(size=(40, *v)) for k, v in {"A": (3, 5), "a": [3], "b": [5]}.items()}
    assert_compiles_to_numpy(Function(body, (ROWS, ROWS)), Batch.of(arrays, {}), layout, ulps=8)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda xp, A, a, b: [xp.concat([a, b, a])[..., :2]], "two vectors"),
        (lambda xp, A, a, b: [xp.as_float(A.factor_gram(b, a).ok)], "a factor's `ok`"),
        (lambda xp, A, a, b: [xp.running_total(a)], "running_total"),
    ],
)
def test_what_xla_cannot_interpret_is_a_clear_error(body, message):
    batch = Batch.of({"A": np.ones((2, 2)), "a": np.ones(2), "b": np.ones(2)}, {})
    with pytest.raises(TraceError, match=message):
        assembled((Function(body),), batch, {"out0": None})
