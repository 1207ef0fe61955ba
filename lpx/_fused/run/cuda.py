"""The one-lane kernel as PTX, with one member for each thread."""

import re
from functools import lru_cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from lpx._core.program import Batch, Program, Results
from lpx._fused.lower.ir import Function
from lpx._fused.lower.launch import ARRAY_HEADER, RANK, SHAPE
from lpx._fused.run import cache
from lpx._fused.run.compiler import translate
from lpx._fused.run.launch import launch_words, symbol_values
from lpx._fused.run.processor import parsed
from lpx._fused.run.signature import Signature
from lpx._fused.run.threads import uninterrupted

ENTRY = "solve"
THREADS_PER_BLOCK = 128
# A tile of 4 × 4 doubles leaves room in a thread's registers.
TILE = 4
# The workspace is local memory, which interleaves the threads so that their accesses coalesce.
# The driver reserves it for every thread that could be resident.
MOST_WORKSPACE_BYTES = 48 * 1024
_REGISTERS = tuple(f"llvm.nvvm.read.ptx.sreg.{name}.x" for name in ("ctaid", "ntid", "tid"))
_TRIPLE = "nvptx64-nvidia-cuda"
# The driver compiles PTX for any later architecture.
_OLDEST_ARCHITECTURE = "sm_70"


@lru_cache(maxsize=cache.CAPACITY)
def workspace_bytes(signature: Signature) -> int:
    def measured() -> bytes:
        return b"%d" % translate(signature)[1].workspace.fixed_bytes

    return int(cache.store(signature, "a thread's workspace", measured))


def parameter(program: Program, batch: Batch, results: Results, guarded: bool) -> list[Any]:
    """The kernel's one argument, in words: the launch, the numbers, the count, and a flag.

    If `guarded`, it solves only the members that the program selects.
    """
    numbers = np.array(list(batch.numbers.values()), batch.dtype)
    words = launch_words(program, batch, symbol_values((), batch, 1, None), numbers, results)
    # Their addresses are in each thread's own copy, which the kernel fills in.
    for at in _number_places(len(batch.arrays), len(numbers), words[RANK]):
        words[at] = 0
    return [*words, *numbers.view(f"i{numbers.itemsize}").tolist(), batch.count, int(guarded)]


def _number_places(arrays: int, numbers: int, rank: int) -> list[int]:
    return [SHAPE + rank + (ARRAY_HEADER + rank) * (arrays + k) for k in range(numbers)]


def _thread_module(signature: Signature, rank: int, numbers: int) -> str:
    module, lowering = translate(signature)
    arrays = len(signature.inputs) - numbers
    first_number = _number_places(len(signature.inputs) + len(signature.program.outputs), 1, rank)[
        0
    ]
    words = f"[{first_number + numbers + 2} x i64]"
    f = Function(module, [words])
    launch = f.value(f"alloca {words}, align 16")
    workspace = f.value(f"alloca [{lowering.workspace.fixed_bytes} x i8], align 16")
    f.do(f"store {words} {f.parameters[0]}, ptr {launch}")
    for k, at in enumerate(_number_places(arrays, numbers, rank)):
        f.set_word(at, launch, f.address(f.offset(launch, first_number + k, "i64")))
    f.set_word(0, workspace, 0)
    for register in _REGISTERS:
        module.add(f"declare i32 @{register}()")
    block, width, thread = (
        f.value(f"zext i32 {f.value(f'call i32 @{r}()')} to i64") for r in _REGISTERS
    )
    member = f.plus(f.times(block, width), thread)
    count, guarded = (f.word(first_number + numbers + k, launch) for k in (0, 1))
    with f.branch(f.before(member, count)):
        selected = f.value(f"call i1 @selects(ptr {launch}, i64 {member}) alwaysinline")
        with f.branch(f.value(f"or i1 {selected}, {f.before(guarded, 1)}")):
            span = f"i64 {member}, i64 {f.plus(member, 1)}"
            f.do(f"call void @kernel(ptr {launch}, ptr {workspace}, {span}) alwaysinline")
    f.finish(f"ptx_kernel void @{ENTRY}")
    # A routine that stayed a function would reach the workspace through generic pointers.
    text = re.sub(r"(?m)^call fastcc .*", r"\g<0> alwaysinline", module.text())
    return re.sub(r"define (void @kernel|i64 @)", r"define internal \1", text)


@lru_cache(maxsize=cache.CAPACITY)
def ptx(signature: Signature, rank: int, numbers: int) -> bytes:
    """For a launch with so many batch axes and numbers."""

    def build() -> bytes:
        # A later program gets few members, and optimising it would double the time to build it.
        text = _thread_module(signature, rank, numbers)
        with cache.compiler_lock:
            return _assembled(text, optimised=not signature.program.reads).encode()

    return cache.store(signature, (_OLDEST_ARCHITECTURE, rank, numbers), build)


@uninterrupted
def _assembled(text: str, optimised: bool) -> str:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(_TRIPLE).create_target_machine(_OLDEST_ARCHITECTURE, opt=2)
    tuning = llvm.create_pipeline_tuning_options(speed_level=int(optimised))
    tuning.loop_unrolling = False
    with (
        machine,
        parsed(text, machine) as module,
        llvm.create_pass_builder(machine, tuning) as builder,
        builder.getModulePassManager() as passes,
    ):
        passes.add_global_dead_code_eliminate_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, builder)
        return str(machine.emit_assembly(module))
