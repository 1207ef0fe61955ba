"""Call the kernels from a compiled JAX program, through the scripts that `handlers` runs."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lpx._backends.cuda import driver, kernels
from lpx._backends.jax import handlers
from lpx._backends.numpy import engine_choice
from lpx._backends.numpy.sparsity import patterns_for, stored_for
from lpx._core import report
from lpx._core.coo import CooMatrix
from lpx._core.program import Batch, Program, Results, all_outputs
from lpx._fused.run import cache, cuda
from lpx._fused.run.launch import InBuffer, View, address, block_size, launch_words, symbol_values
from lpx._fused.run.threads import usable_cores

# A thread is woken for no less work than this.
_SECONDS_PER_THREAD = 1e-4
# Each script, with all that its addresses point into. XLA may call one at any later time.
_scripts: dict[int, list[Any]] = {}
_Stage = dict[int, int]


def _key(identity: Any, count: int, stages: Callable[[list[Any]], list[_Stage]]) -> np.int64:
    """The same in every process. `stages` puts what must stay alive in the list that it gets."""
    key = int.from_bytes(hashlib.sha256(repr(identity).encode()).digest()[:7])
    with cache.compiler_lock:
        if key not in _scripts:
            built = stages(kept := list[Any]())
            words = [stage.get(at, 0) for stage in built for at in range(handlers.STAGE_WORDS)]
            script = np.array([handlers.first_script.value, key, len(built), count, *words], "i8")
            _scripts[key], handlers.first_script.value = [script, kept], address(script)
    return np.int64(key)


def _template(words: list[Any], kept: list[Any]) -> _Stage:
    pairs = [(0, word.number + 1) if isinstance(word, InBuffer) else (word, 0) for word in words]
    kept.append(parts := np.array(pairs, "i8").T.copy())
    places = handlers.LENGTH, handlers.TEMPLATE, handlers.BUFFERS
    return dict(zip(places, (len(words), *map(address, parts)), strict=True))


def _views(arrays: dict[str, Any], first: int) -> dict[str, View]:
    return {
        name: View.contiguous(InBuffer(number), tuple(array.shape), array.dtype.itemsize)
        for number, (name, array) in enumerate(arrays.items(), first)
    }


def _called(platform: str, key: np.int64, inputs: Results, results: Results) -> Results:
    """A result that is given as an array is written over."""
    handlers.registered(platform)
    earlier = [k for k, v in results.items() if not isinstance(v, jax.ShapeDtypeStruct)]
    aliases = {len(inputs) + at: list(results).index(name) for at, name in enumerate(earlier)}
    shapes = [jax.ShapeDtypeStruct(v.shape, v.dtype) for v in results.values()]
    call = jax.ffi.ffi_call(handlers.TARGETS[platform], shapes, input_output_aliases=aliases)
    found = call(*inputs.values(), *map(results.get, earlier), key=key)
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

    def stage(program: Program, is_first: bool, kept: list[Any]) -> _Stage:
        watch = report.stopwatch()
        own = described.including({name: views[name] for name in program.reads})
        own = stored_for(pattern := patterns and patterns(program), own)
        signature = engine_choice.kernel_for_reuse(
            program, own, pattern, is_first and not program.is_rare
        )
        kernel, numbers = cache.kernel_for(signature), np.array([*own.numbers.values()], own.dtype)
        block = block_size(kernel.symbols, own.count)
        symbols = symbol_values(kernel.symbols, own, signature.lanes, pattern, block)
        if watch:
            watch.built_in(program, signature.title)
        kept += [kernel, numbers, symbols, own]
        each = engine_choice.seconds_for(signature, own, pattern, own.count) / own.count
        entries = {handlers.RUN: "kernel", handlers.MEASURE: "workspace", handlers.SELECT: "select"}
        return (
            _template(launch_words(program, own, symbols, numbers, views), kept)
            | {at: kernel.code.addresses[name] for at, name in entries.items()}
            | {handlers.THREADS: threads or usable_cores(), handlers.GROUP: signature.group * block}
            | {handlers.GRAIN: max(signature.group, math.ceil(_SECONDS_PER_THREAD / each))}
        )

    arrays = {k: _digest(a) if k in fixed else a for k, a in described.arrays.items()}
    identity = programs, replace(described, arrays=arrays), threads

    def stages(kept: list[Any]) -> list[_Stage]:
        later = (
            p for p in programs[1:] if engine_choice.has_room(p, batch, patterns and patterns(p))
        )
        return [stage(programs[0], True, kept), *(stage(program, False, kept) for program in later)]

    key = _key(identity, batch.count, stages)
    return _called("cpu", key, inputs, results)


def on_cuda(program: Program, batch: Batch, results: Results, is_first: bool) -> Results:
    described, views = _described(batch, batch.arrays, results)
    watch = report.stopwatch()
    ptx, blocks, threads, words = kernels.launch_for(program, described, views, is_first)
    if watch:
        watch.built_in(program, "a CUDA kernel")

    def stages(kept: list[Any]) -> list[_Stage]:
        stage = _template(words, kept) | {handlers.BLOCKS: blocks, handlers.THREADS: threads}
        if not driver.is_present():
            # The program is being compiled for a GPU elsewhere.
            return [stage]
        kernel = driver.loaded(ptx, cuda.ENTRY)
        return [stage | {handlers.KERNEL: kernel, handlers.RUN: driver.launch_address()}]

    return _called("cuda", _key((ptx, words), batch.count, stages), batch.arrays, results)
