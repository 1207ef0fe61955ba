"""Two handlers for XLA's foreign function interface, which run a script with no Python.

The call's one attribute holds a key and then the script's 64-bit words, each with a source. A word
is a plain number, or is added to a buffer's address, or names one in the key's table. So a compiled
program holds no address, and the process keeps nothing that depends on a batch's size.

A script is the numbers of members and of stages, and then each stage's header and launch.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np

from lpx._backends.jax.kernels import ffi
from lpx._fused.lower.ir import Function, Index, Module, Value
from lpx._fused.lower.launch import MEMBERS, PARAMETER_WORDS
from lpx._fused.run import processor
from lpx._fused.run.cache import compiler_lock

TARGETS = {"cpu": "lpx_cpu", "cuda": "lpx_cuda"}
# A table is the next one's address, its key, and then its addresses.
NEXT, KEY, ADDRESSES = range(3)
first_table = ctypes.c_int64(0)
# Above these sources, buffers count from one, arguments before results.
IN_TABLE, PLAIN = -1, 0
_COUNT, _STAGES, _FIRST_STAGE = range(3)
LENGTH, RUN, THREADS, MEASURE, SELECT, GROUP, GRAIN, HEADER_WORDS = range(8)
KERNEL, BLOCKS = MEASURE, SELECT

_INTERNAL_ERROR, _METADATA = 13, 1
# What the threads of one stage share.
_USERS, _CLAIMED, _DONE, _FAILED, _MEMBERS, _PIECE, _LAUNCH, _STAGE, _WORK_WORDS = range(9)
_MESSAGES = {
    "unknown": "lpx has no kernel for this call in this process: lower the function here first",
    "memory": "lpx ran out of memory",
    "launch": "the CUDA driver could not launch lpx's kernel. Try `lpx check`",
}


class _Code(Function):
    """Integers stand for all addresses."""

    def field(self, structure: Index, at: Index) -> Value:
        return self.word(at, self.pointer(structure))

    def invoke(self, address: Index, *arguments: Index, result: str = "i64") -> Value:
        call = f"call {result} {self.pointer(address)}({', '.join(f'i64 {a}' for a in arguments)})"
        if result == "void":
            self.do(call)
            return ""
        return self.value(call)

    def allocate(self, size: Index) -> Value:
        return self.invoke(_address_of(ctypes.pythonapi.PyMem_RawCalloc), size, 1)

    def release(self, block: Index) -> None:
        self.invoke(_address_of(ctypes.pythonapi.PyMem_RawFree), block, result="void")

    def add(self, structure: Index, at: int, amount: Index) -> Value:
        """Atomically. Gives the value before."""
        place = self.offset(self.pointer(structure), at, "i64")
        return self.value(f"atomicrmw add ptr {place}, i64 {amount} seq_cst")

    def equal(self, first: Index, second: Index, test: str = "eq") -> Value:
        return self.value(f"icmp {test} i64 {first}, {second}")

    @contextmanager
    def repeating(self) -> Iterator[list[Value]]:
        """The body puts in the list whether to go round again."""
        head, after, again = self.label(), self.label(), list[Value]()
        self.do(f"br label %{head}")
        self.begin(head)
        yield again
        self.do(f"br i1 {again[0]}, label %{head}, label %{after}")
        self.begin(after)

    def leave_if(self, condition: Value, result: Callable[[], Index]) -> None:
        with self.branch(condition):
            self.do(f"ret i64 {result()}")
            self.begin(self.label())

    def ask_xla(self, frame: Value, name: str, *fields: Index) -> tuple[Value, Value]:
        """What the function returns, and the structure that it was given."""
        words = self.value(f"alloca i64, i64 {len(fields) + 2}")
        for at, word in enumerate((8 * (len(fields) + 2), 0, *fields)):
            self.set_word(at, words, word)
        function = self.field(self.field(frame, ffi.API), ffi.function_word(name))
        return self.invoke(function, self.address(words)), words

    def fail_if(self, condition: Value, frame: Value, message: str) -> None:
        text = self.address(f"@{message}")
        self.leave_if(
            condition, lambda: self.ask_xla(frame, "Error_Create", text, _INTERNAL_ERROR)[0]
        )


def _address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _script(f: _Code, frame: Value) -> Value:
    """Answers XLA's query for metadata, or else gives the call's script, to be released."""
    extension = f.field(frame, ffi.EXTENSION)
    with f.branch(f.equal(extension, 0, "ne")):
        kind = f.value(f"and i64 {f.field(extension, 1)}, {2**32 - 1}")
        with f.branch(f.equal(kind, _METADATA)):
            major, minor = ffi.version()
            for place, number in enumerate((24, 0, major + (minor << 32), 0), 1):
                f.set_word(place, f.pointer(f.field(extension, 3)), number)
        f.leave_if(f.equal(kind, _METADATA), lambda: 0)
    attribute = f.field(f.field(frame, ffi.ATTRIBUTES), 0)
    length, given = f.quotient(f.field(attribute, ffi.SIZE), 2), f.field(attribute, ffi.ITEMS)
    cursor, arguments = f.value("alloca i64"), f.field(frame, ffi.ARGUMENTS)
    f.set_word(0, cursor, ctypes.addressof(first_table))
    with f.repeating() as again:
        table = f.field(f.word(0, cursor), NEXT)
        f.fail_if(f.equal(table, 0), frame, "unknown")
        f.set_word(0, cursor, table)
        again.append(f.equal(f.field(table, KEY), f.field(given, 0), "ne"))
    # The CUDA driver reads a whole parameter, however short the last launch is.
    script = f.allocate(f.times(f.plus(length, PARAMETER_WORDS), 8))
    f.fail_if(f.equal(script, 0), frame, "memory")
    with f.loop(0, length) as at:
        word, source = (f.field(given, f.plus(f.times(at.index, 2), k)) for k in (1, 2))
        f.set_word(at.index, f.pointer(script), word)
        with f.branch(f.equal(source, IN_TABLE)):
            f.set_word(at.index, f.pointer(script), f.field(table, f.plus(word, ADDRESSES)))
        with f.branch(f.before(PLAIN, source)):
            is_argument = f.before(own := f.plus(source, -1), arguments)
            listed = f.field(frame, f.either(is_argument, ffi.ARGUMENTS + 2, ffi.RESULTS + 2))
            buffer = f.field(listed, f.either(is_argument, own, f.minus(own, arguments)))
            f.set_word(at.index, f.pointer(script), f.plus(f.field(buffer, ffi.DATA), word))
    return script


def _run_stages(f: _Code, script: Value, run: Callable[[Value, Index], Index]) -> Value:
    """`run` takes a stage and its number. This gives the sum of what it returns."""
    first = str(f.plus(script, 8 * _FIRST_STAGE))
    with f.loop(0, f.field(script, _STAGES), carry=[first, "0"], types=["i64"] * 2) as k:
        stage, total = k.values
        following = f.plus(stage, f.times(f.plus(f.field(stage, LENGTH), HEADER_WORDS), 8))
        k.values = [str(following), str(f.plus(total, run(stage, k.index)))]
    return k.values[1]


def _define_workers(module: Module) -> None:
    """A helper may start after the stage has ended, and then touches only what they share."""
    f = _Code(module, ["i64"])
    work, room = f.parameters[0], f.value("alloca i64")
    f.set_word(0, room, 0)
    with f.repeating() as again:
        start, count = f.add(work, _CLAIMED, f.field(work, _PIECE)), f.field(work, _MEMBERS)
        again.append(f.before(start, count))
        with f.branch(again[0]):
            stage, launch = f.field(work, _STAGE), f.field(work, _LAUNCH)
            stop = f.lesser(f.plus(start, f.field(work, _PIECE)), count)
            with f.branch(f.equal(f.word(0, room), 0)):
                f.set_word(
                    0, room, f.allocate(f.plus(f.invoke(f.field(stage, MEASURE), launch), 64))
                )
            with f.branch(f.equal(f.word(0, room), 0, "ne")):
                workspace = f.value(f"and i64 {f.plus(f.word(0, room), 63)}, -64")
                f.invoke(f.field(stage, RUN), launch, workspace, start, stop, result="void")
            f.add(work, _FAILED, f.either(f.equal(f.word(0, room), 0), 1, 0))
            f.add(work, _DONE, f.minus(stop, start))
    f.release(f.word(0, room))
    f.finish("internal void @serve")

    f = _Code(module, ["i64"])
    with f.branch(f.equal(f.add(f.parameters[0], _USERS, -1), 1)):
        f.release(f.parameters[0])
    f.finish("internal void @leave")

    f = _Code(module, ["i64"])
    f.do(f"call void @serve(i64 {f.parameters[0]})")
    f.do(f"call void @leave(i64 {f.parameters[0]})")
    f.finish("internal void @help")


def _define_stage(module: Module) -> None:
    """`stage(frame, stage, list, count, is_first)` gives zero unless memory ran out."""
    f = _Code(module, ["i64"] * 5)
    frame, stage, listed, count, is_first = f.parameters
    launch, wanted = f.plus(stage, 8 * HEADER_WORDS), f.value("alloca i64")
    f.set_word(0, wanted, count)
    with f.branch(f.equal(is_first, 0)):
        f.set_word(0, wanted, f.invoke(f.field(stage, SELECT), launch, count, listed))
        f.set_word(MEMBERS, f.pointer(launch), listed)
    f.leave_if(f.equal(count := f.word(0, wanted), 0), lambda: 0)
    f.leave_if(f.equal(work := f.allocate(8 * _WORK_WORDS), 0), lambda: 1)

    def quotient(first: Index, second: Index) -> Value:
        return f.value(f"udiv i64 {first}, {second}")

    threads = f.lesser(f.field(stage, THREADS), f.plus(quotient(count, f.field(stage, GRAIN)), 1))
    group = f.field(stage, GROUP)
    piece = f.times(f.plus(quotient(count, f.times(f.times(threads, group), 32)), 1), group)
    shared = {_USERS: threads, _MEMBERS: count, _PIECE: piece, _LAUNCH: launch, _STAGE: stage}
    for at, word in shared.items():
        f.set_word(at, f.pointer(work), word)
    with f.loop(1, threads):
        task = f.field(frame, ffi.CONTEXT), f.address("@help"), work
        with f.branch(f.equal(error := f.ask_xla(frame, "ThreadPool_Schedule", *task)[0], 0, "ne")):
            f.ask_xla(frame, "Error_Destroy", error)
            f.do(f"call void @leave(i64 {work})")
    f.do(f"call void @serve(i64 {work})")
    # Only pieces that are already running are waited for, so a busy pool cannot deadlock.
    with f.repeating() as again:
        again.append(f.before(f.add(work, _DONE, 0), count))
    failed = f.field(work, _FAILED)
    f.do(f"call void @leave(i64 {work})")
    f.finish("internal i64 @stage", f"i64 {failed}")


def _define_cpu(module: Module) -> None:
    f = _Code(module, ["i64"])
    script = _script(f, frame := f.parameters[0])
    listed = f.allocate(f.times(count := f.field(script, _COUNT), 8))
    with f.branch(f.equal(listed, 0)):
        f.release(script)
    f.fail_if(f.equal(listed, 0), frame, "memory")

    def run(stage: Value, number: Index) -> Value:
        is_first = f.either(f.equal(number, 0), 1, 0)
        return f.invoke(f.address("@stage"), frame, stage, listed, count, is_first)

    failures = _run_stages(f, script, run)
    f.release(listed)
    f.release(script)
    f.fail_if(f.equal(failures, 0, "ne"), frame, "memory")
    f.finish("i64 @cpu", "i64 0")


def _define_cuda(module: Module) -> None:
    f = _Code(module, ["i64"])
    script, parameters = _script(f, frame := f.parameters[0]), f.value("alloca i64")
    error, answer = f.ask_xla(frame, "Stream_Get", f.field(frame, ffi.CONTEXT), 0)
    has_no_driver = f.equal(f.field(script, _FIRST_STAGE + RUN), 0)
    with f.branch(f.value(f"or i1 {has_no_driver}, {f.equal(error, 0, 'ne')}")):
        f.release(script)
    f.leave_if(f.equal(error, 0, "ne"), lambda: error)
    f.fail_if(has_no_driver, frame, "launch")

    def run(stage: Value, _: Index) -> Value:
        f.set_word(0, parameters, f.plus(stage, 8 * HEADER_WORDS))
        grid = [f.value(f"trunc i64 {f.field(stage, at)} to i32") for at in (BLOCKS, THREADS)]
        sizes = ", ".join(f"i32 {size}" for size in (grid[0], 1, 1, grid[1], 1, 1, 0))
        operands = f"i64 {f.field(stage, KERNEL)}, {sizes}, i64 {f.word(3, answer)}"
        launch = f"{f.pointer(f.field(stage, RUN))}({operands}, ptr {parameters}, ptr null)"
        return f.value(f"zext i32 {f.value(f'call i32 {launch}')} to i64")

    failures = _run_stages(f, script, run)
    f.release(script)
    f.fail_if(f.equal(failures, 0, "ne"), frame, "launch")
    f.finish("i64 @cuda", "i64 0")


@cache
def _machine_code() -> processor.MachineCode:
    module = Module(np.dtype(float), 1)
    for name, text in _MESSAGES.items():
        module.add(f'@{name} = internal constant [{len(text) + 1} x i8] c"{text}\\00"')
    for define in (_define_workers, _define_stage, _define_cpu, _define_cuda):
        define(module)
    return processor.load(processor.assemble(module.text()), tuple(TARGETS))


@cache
def registered(platform: str) -> int:
    """The handler's address."""
    with compiler_lock:
        address = _machine_code().addresses[platform]
        capsule = jax.ffi.pycapsule(ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(address))
        jax.ffi.register_ffi_target(TARGETS[platform], capsule, platform.replace("cuda", "CUDA"))
    return address
