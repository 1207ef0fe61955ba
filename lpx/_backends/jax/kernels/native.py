"""Call the kernels from a compiled JAX program, through the scripts that `handlers` runs."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lpx._backends.cuda import driver
from lpx._backends.cuda.stages import Stage
from lpx._backends.jax.kernels import handlers
from lpx._backends.numpy import engine_choice
from lpx._backends.numpy.sparsity import patterns_for, stored_for
from lpx._core import report
from lpx._core.coo import CooMatrix
from lpx._core.primitives import Array
from lpx._core.program import Batch, Program, Results, all_outputs
from lpx._fused.run import cache
from lpx._fused.run.launch import (
    InBuffer,
    View,
    address,
    block_size,
    launch_words,
    symbol_values,
    with_views,
)
from lpx._fused.run.threads import usable_cores

# A thread is woken for no less work than this.
_SECONDS_PER_THREAD = 1e-4
# Each table, with all that its addresses point into. XLA may call for one at any later time.
_tables: dict[int, Any] = {}
# The words of a stage's header, by their places, and those of its launch.
_Stage = tuple[dict[int, Any], list[Any]]


class _OnHost(NamedTuple):
    """An address in this process, and what must stay alive for it."""

    address: int
    owner: Any = None

    def __add__(self, offset: Any) -> Any:
        return _OnHost(self.address + offset, self.owner)


def _on_host(array: Array) -> Any:
    return View(_OnHost(address(array), array), array.shape, array.strides)  # type: ignore[arg-type]


def _script(identity: Any, count: int, stages: Sequence[_Stage]) -> Array:
    """The same in every process. Calls of one `identity` have the same addresses in them."""
    key = int.from_bytes(hashlib.sha256(repr(identity).encode()).digest()[:7])
    words, pairs, addresses = [count, len(stages)], [key], list[_OnHost]()
    for header, launch in stages:
        header = header | {handlers.LENGTH: len(launch)}
        words += [*(header.get(at, 0) for at in range(handlers.HEADER_WORDS)), *launch]
    for word in words:
        if isinstance(word, _OnHost):
            pairs += len(addresses), handlers.IN_TABLE
            addresses.append(word)
        elif isinstance(word, InBuffer):
            pairs += word.offset, word.number + 1
        else:
            pairs += word, handlers.PLAIN
    with cache.compiler_lock:
        if key not in _tables:
            table = np.array([handlers.first_table.value, key, *(a.address for a in addresses)])
            _tables[key], handlers.first_table.value = (table, addresses), address(table)
    return np.array(pairs, np.int64)


def _views(arrays: dict[str, Any], first: int) -> dict[str, View]:
    return {
        name: View.contiguous(InBuffer(number), tuple(array.shape), array.dtype.itemsize)
        for number, (name, array) in enumerate(arrays.items(), first)
    }


def _called(platform: str, script: Array, inputs: Results, results: Results) -> Results:
    """A result that is given as an array is written over."""
    handlers.registered(platform)
    earlier = [k for k, v in results.items() if not isinstance(v, jax.ShapeDtypeStruct)]
    aliases = {len(inputs) + at: list(results).index(name) for at, name in enumerate(earlier)}
    shapes = [jax.ShapeDtypeStruct(v.shape, v.dtype) for v in results.values()]
    call = jax.ffi.ffi_call(handlers.TARGETS[platform], shapes, input_output_aliases=aliases)
    found = call(*inputs.values(), *map(results.get, earlier), script=script)
    return dict(zip(results, found, strict=True))


def _described(batch: Batch, inputs: Results, results: Results) -> tuple[Batch, dict[str, View]]:
    aliased = sum(not isinstance(v, jax.ShapeDtypeStruct) for v in results.values())
    return batch.including(_views(inputs, 0)), _views(results, len(inputs) + aliased)


def first_results(programs: tuple[Program, ...], batch: Batch) -> Results:
    """Zeros, or just a shape for those that the first program writes."""
    blank = {False: jnp.zeros, True: jax.ShapeDtypeStruct}
    return {
        name: blank[name in programs[0].outputs]((*batch.shape, size), batch.dtype)
        for name, size in batch.sized(all_outputs(programs)).items()
    }


def _digest(array: Any) -> Any:
    parts = (array.rows, array.columns, array.values) if isinstance(array, CooMatrix) else (array,)
    return array.shape, hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


def on_cpu(programs: tuple[Program, ...], batch: Batch, threads: int | None) -> Results:
    """Arrays on the host, such as a sparse matrix, stay with the script."""
    patterns = patterns_for(programs, batch) if isinstance(batch.arrays["A"], CooMatrix) else None
    fixed = {k: a for k, a in batch.arrays.items() if isinstance(a, np.ndarray | CooMatrix)}
    inputs = {name: array for name, array in batch.arrays.items() if name not in fixed}
    described, views = _described(batch, inputs, results := first_results(programs, batch))

    signatures = []

    def stage(program: Program, is_first: bool) -> _Stage:
        watch = report.stopwatch()
        own = described.including({name: views[name] for name in program.reads})
        own = stored_for(pattern := patterns and patterns(program), own)
        signature = engine_choice.kernel_for_reuse(
            program, own, pattern, is_first and not program.is_rare
        )
        signatures.append(signature)
        kernel, numbers = cache.kernel_for(signature), np.array([*own.numbers.values()], own.dtype)
        block = block_size(kernel.symbols, own.count)
        symbols = symbol_values(kernel.symbols, own, signature.lanes, pattern, block)
        if watch:
            watch.built_in(program, signature.title)
        each = engine_choice.seconds_for(signature, own, pattern, own.count) / own.count
        entries = {handlers.RUN: "kernel", handlers.MEASURE: "workspace", handlers.SELECT: "select"}
        header = (
            {at: _OnHost(kernel.code.addresses[k], (kernel, pattern)) for at, k in entries.items()}
            | {handlers.THREADS: threads or usable_cores(), handlers.GROUP: signature.group * block}
            | {handlers.GRAIN: max(signature.group, math.ceil(_SECONDS_PER_THREAD / each))}
        )
        launch = launch_words(
            program, *with_views(own, symbols, _on_host), _on_host(numbers), views
        )
        return header, launch

    later = (p for p in programs[1:] if engine_choice.has_room(p, batch, patterns and patterns(p)))
    stages = [stage(programs[0], True), *(stage(program, False) for program in later)]
    identity = signatures, {name: _digest(array) for name, array in fixed.items()}, batch.numbers
    return _called("cpu", _script(identity, batch.count, stages), inputs, results)


def on_cuda(stage: Stage, results: Results, most_bytes: int) -> Results:
    """The workspace is one more result, so that XLA's allocator provides it and reuses it."""
    watch, program, batch = report.stopwatch(), stage.program, stage.batch
    inputs = {k: a for k, a in batch.arrays.items() if not isinstance(a, np.ndarray | CooMatrix)}
    stage = stage._replace(batch=batch.including(_views(inputs, 0)))

    def copied(array: Array) -> View:
        inputs[name := f"constant {len(inputs)}"] = array
        return _views({name: array}, len(inputs) - 1)[name]

    # The results' numbers follow those of the constants, which only this shows.
    own, symbols = stage.with_inputs(results, copied)
    room = stage.room(most_bytes)
    results = results | {"workspace": jax.ShapeDtypeStruct((room.total // 256 + 1, 256), np.uint8)}
    views = _described(batch, inputs, results)[1]
    own = own.including({name: views[name] for name in program.reads})
    # With no driver, the program is being compiled for a GPU elsewhere.
    kernel, run = 0, 0
    if driver.is_present():
        kernel, run = driver.loaded(stage.kernel.ptx), driver.launch_address()
    header = {handlers.KERNEL: _OnHost(kernel), handlers.RUN: _OnHost(run)}
    stages = [
        (header | {handlers.BLOCKS: blocks, handlers.THREADS: threads}, words)
        for blocks, threads, words in stage.launches(
            (own, symbols), views, views["workspace"].address, room
        )
    ]
    if watch:
        watch.built_in(program, stage.signature.title)
    results = _called("cuda", _script(stage.signature, batch.count, stages), inputs, results)
    return {name: values for name, values in results.items() if name != "workspace"}
