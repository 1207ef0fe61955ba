"""A GPU's kernel as PTX, the threads that it gets, and the parameter that launches it."""

import json
import re
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from lpx._core.program import Batch, Program, Results
from lpx._core.sizes import Length, Size, evaluate
from lpx._fused.lower.launch import LAUNCH, NUMBERS, PARAMETER_WORDS, WARP
from lpx._fused.run import cache
from lpx._fused.run.launch import InBuffer, View, launch_words, symbol_values
from lpx._fused.run.processor import parsed
from lpx._fused.run.signature import Signature
from lpx._fused.run.threads import uninterrupted
from lpx._fused.trace.pattern import Pattern

# Small blocks spread a small batch over all the multiprocessors.
THREADS_PER_BLOCK = 64
# More than any GPU keeps resident at the kernels' use of registers.
_MOST_THREADS = 1 << 17
_ALIGNMENT = 256
_TRIPLE = "nvptx64-nvidia-cuda"
# The driver compiles PTX for any later architecture.
_OLDEST_ARCHITECTURE = "sm_70"


class Kernel(NamedTuple):
    ptx: bytes
    symbols: tuple[str, ...]
    # Its workspace, in floats.
    shared: Length
    per_thread: Length


class Room(NamedTuple):
    """A workspace, in bytes."""

    threads: int
    warps_start: int
    per_thread: int

    @property
    def total(self) -> int:
        return self.warps_start + self.threads * self.per_thread

    def within(self, limit: int) -> "Room":
        """With as few halvings of its threads as will do, but with one warp at least."""
        room = self
        while room.total > limit and room.threads > WARP:
            room = room._replace(threads=_in_blocks(room.threads // 2))
        return room


class Launch(NamedTuple):
    blocks: int
    threads: int
    words: list[Any]


def _in_blocks(threads: int) -> int:
    return WARP if threads <= WARP else threads + -threads % THREADS_PER_BLOCK


def room_for(kernel: Kernel, batch: Batch, pattern: Pattern | None) -> Room:
    def size(floats: Length) -> int:
        names = [name for term, _ in getattr(floats, "terms", ()) for name in term]
        values = dict(zip(names, symbol_values(names, batch, 1, pattern), strict=False))
        return evaluate(floats, values) * int(batch.dtype.itemsize)

    start = 8 * PARAMETER_WORDS + size(kernel.shared)
    threads = _in_blocks(min(batch.count, _MOST_THREADS))
    return Room(threads, start + -start % _ALIGNMENT, size(kernel.per_thread))


def launches(
    program: Program,
    batch: Batch,
    symbols: list[Any],
    results: Results,
    workspace: int | InBuffer,
    room: Room,
) -> tuple[Launch, Launch]:
    """All the arrays are `View`s. A program that reads results takes only what it selects."""
    numbers = np.zeros(LAUNCH - NUMBERS, np.int64)
    numbers.view(batch.dtype)[: len(batch.numbers)] = list(batch.numbers.values())
    copy = View.contiguous(workspace + 8 * NUMBERS, (len(batch.numbers),), batch.dtype.itemsize)
    rest = [batch.count, int(bool(program.reads)), *numbers.tolist()]
    launch, width = launch_words(program, batch, symbols, copy, results), THREADS_PER_BLOCK
    first = Launch(1, 1, [workspace, room.warps_start, 1, *rest, *launch])
    grid = -(-room.threads // width), min(room.threads, width)
    return first, Launch(*grid, [workspace, room.warps_start, 0, *rest])


def kernel_for(signature: Signature) -> Kernel:
    header, _, ptx = cache.store(
        signature, _OLDEST_ARCHITECTURE, lambda: _built(signature)
    ).partition(b"\n")
    symbols, *sizes = json.loads(header)
    shared, per_thread = (0 + Size({tuple(k): v for k, v in terms}) for terms in sizes)
    return Kernel(ptx, tuple(symbols), shared, per_thread)


def _built(signature: Signature) -> bytes:
    """A line with its symbols and sizes, and then its PTX."""
    from lpx._fused.run.compiler import translate

    module, lowering = translate(signature)
    floats = (lowering.floats[is_shared] for is_shared in (True, False))
    sizes = [size.terms if isinstance(size, Size) else [((), size)] for size in floats]
    # Calls would need a stack, which the driver reserves for every thread that could be resident.
    text = re.sub(
        r"(?m)^(%\w+ = )?call (fastcc|i1 @selects).*", r"\g<0> alwaysinline", module.text()
    )
    with cache.compiler_lock:
        ptx = _assembled(text.replace("define i64 @select", "define internal i64 @select"))
    # The driver would unroll the loops, for minutes, in kernels that wait for memory anyway.
    ptx = ptx.replace(".address_size 64\n", '.address_size 64\n.pragma "nounroll";\n')
    return f"{json.dumps([module.symbols, *sizes])}\n{ptx}".encode()


@uninterrupted
def _assembled(text: str) -> str:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    # The driver optimises PTX anyway. LLVM would take a minute, and use twice the registers.
    machine = llvm.Target.from_triple(_TRIPLE).create_target_machine(_OLDEST_ARCHITECTURE, opt=0)
    tuning = llvm.create_pipeline_tuning_options(speed_level=0)
    with (
        machine,
        parsed(f'target datalayout = "{machine.target_data}"\n{text}', machine) as module,
        llvm.create_pass_builder(machine, tuning) as builder,
        builder.getModulePassManager() as passes,
    ):
        passes.add_global_dead_code_eliminate_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, builder)
        return str(machine.emit_assembly(module))
