"""Two handlers for XLA's foreign function interface, which run a script with no Python.

A script is 64-bit words: the next script's address, its key, its numbers of stages and members, and
then the words of each stage. The call's one attribute is the key, so a compiled program holds no
address. XLA's structures are those of jaxlib's `c_api.h`, by their words.
"""

import ctypes
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lpx._fused.lower.ir import Function, Index, Module, Value
from lpx._fused.lower.launch import MEMBERS
from lpx._fused.run import processor
from lpx._fused.run.cache import compiler_lock

TARGETS = {"cpu": "lpx_cpu", "cuda": "lpx_cuda"}
NEXT, KEY, STAGES, COUNT, FIRST_STAGE = range(5)
# Each word of a launch is a template's, plus the address of a buffer if one is numbered for it.
LENGTH, TEMPLATE, BUFFERS, RUN, THREADS = range(5)
MEASURE, SELECT, GROUP, GRAIN, STAGE_WORDS = range(5, 10)
KERNEL, BLOCKS = MEASURE, SELECT
first_script = ctypes.c_int64(0)

_EXTENSION, API, _CONTEXT, _ARGUMENTS, _RESULTS, _ATTRIBUTES = 1, 2, 3, 7, 12, 20
_FIRST_FUNCTION, _INTERNAL_ERROR, _METADATA = 6, 13, 1
# What the threads of one stage share.
_USERS, _CLAIMED, _DONE, _FAILED, _MEMBERS, _PIECE, _LAUNCH, _STAGE, _WORK_WORDS = range(9)
_MESSAGES = {
    "unknown": "lpx has no kernel for this call in this process: lower the function here first",
    "memory": "lpx ran out of memory",
    "launch": "the CUDA driver could not launch lpx's kernel. Try `lpx check`",
}


@cache
def _header() -> str:
    return Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h").read_text(encoding="utf-8")


def function_word(name: str) -> int:
    return _FIRST_FUNCTION + re.findall(r"STRUCT_FIELD\(XLA_FFI_(\w+)\)", _header()).index(name)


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
        function = self.field(self.field(frame, API), function_word(name))
        return self.invoke(function, self.address(words)), words

    def fail_if(self, condition: Value, frame: Value, message: str) -> None:
        text = self.address(f"@{message}")
        self.leave_if(
            condition, lambda: self.ask_xla(frame, "Error_Create", text, _INTERNAL_ERROR)[0]
        )


def _address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _script(f: _Code, frame: Value) -> Value:
    """Answers XLA's query for metadata, or else finds the call's script."""
    extension = f.field(frame, _EXTENSION)
    with f.branch(f.equal(extension, 0, "ne")):
        kind = f.value(f"and i64 {f.field(extension, 1)}, {2**32 - 1}")
        with f.branch(f.equal(kind, _METADATA)):
            major, minor = map(int, re.findall(r"#define XLA_FFI_API_M\w+OR (\d+)", _header()))
            for at, word in enumerate((24, 0, major + (minor << 32), 0), 1):
                f.set_word(at, f.pointer(f.field(extension, 3)), word)
        f.leave_if(f.equal(kind, _METADATA), lambda: 0)
    key = f.field(f.field(f.field(f.field(frame, _ATTRIBUTES), 0), 1), 0)
    cursor = f.value("alloca i64")
    f.set_word(0, cursor, ctypes.addressof(first_script))
    with f.repeating() as again:
        script = f.field(f.word(0, cursor), NEXT)
        f.fail_if(f.equal(script, 0), frame, "unknown")
        f.set_word(0, cursor, script)
        again.append(f.equal(f.field(script, KEY), key, "ne"))
    return script


def _launch(f: _Code, frame: Value, stage: Index, words: Value) -> Value:
    """Buffers count from one, arguments before results."""
    arguments = f.field(frame, _ARGUMENTS)
    with f.loop(0, f.field(stage, LENGTH)) as at:
        f.set_word(at.index, words, f.field(f.field(stage, TEMPLATE), at.index))
        number = f.plus(f.field(f.field(stage, BUFFERS), at.index), -1)
        with f.branch(f.before(-1, number)):
            is_argument = f.before(number, arguments)
            listed = f.field(frame, f.either(is_argument, _ARGUMENTS + 2, _RESULTS + 2))
            buffer = f.field(listed, f.either(is_argument, number, f.minus(number, arguments)))
            f.set_word(at.index, words, f.field(buffer, 3))
    return f.address(words)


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
    words = f.value(f"alloca i64, i64 {f.field(stage, LENGTH)}")
    launch, wanted = _launch(f, frame, stage, words), f.value("alloca i64")
    f.set_word(0, wanted, count)
    with f.branch(f.equal(is_first, 0)):
        f.set_word(0, wanted, f.invoke(f.field(stage, SELECT), launch, count, listed))
        f.set_word(MEMBERS, words, listed)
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
        task = f.field(frame, _CONTEXT), f.address("@help"), work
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
    count = f.field(script, COUNT)
    f.fail_if(f.equal(listed := f.allocate(f.times(count, 8)), 0), frame, "memory")
    with f.loop(0, f.field(script, STAGES), carry=["0"], types=["i64"]) as k:
        stage = f.plus(script, f.times(f.plus(f.times(k.index, STAGE_WORDS), FIRST_STAGE), 8))
        operands = frame, stage, listed, count, f.either(f.equal(k.index, 0), 1, 0)
        k.values = [str(f.plus(k.values[0], f.invoke(f.address("@stage"), *operands)))]
    f.release(listed)
    f.fail_if(f.equal(k.values[0], 0, "ne"), frame, "memory")
    f.finish("i64 @cpu", "i64 0")


def _define_cuda(module: Module) -> None:
    f = _Code(module, ["i64"])
    stage = f.plus(_script(f, frame := f.parameters[0]), 8 * FIRST_STAGE)
    f.fail_if(f.equal(f.field(stage, RUN), 0), frame, "launch")
    error, answer = f.ask_xla(frame, "Stream_Get", f.field(frame, _CONTEXT), 0)
    f.leave_if(f.equal(error, 0, "ne"), lambda: error)
    parameters = f.value("alloca i64")
    words = f.value(f"alloca i64, i64 {f.field(stage, LENGTH)}")
    f.set_word(0, parameters, _launch(f, frame, stage, words))
    blocks, threads = (
        f.value(f"trunc i64 {f.field(stage, at)} to i32") for at in (BLOCKS, THREADS)
    )
    sizes = ", ".join(f"i32 {size}" for size in (blocks, 1, 1, threads, 1, 1, 0))
    operands = f"i64 {f.field(stage, KERNEL)}, {sizes}, i64 {f.word(3, answer)}, ptr {parameters}"
    code = f.value(f"call i32 {f.pointer(f.field(stage, RUN))}({operands}, ptr null)")
    f.fail_if(f.value(f"icmp ne i32 {code}, 0"), frame, "launch")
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
