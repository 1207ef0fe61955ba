"""The one-lane kernel as PTX, with one member for each thread."""

import llvmlite.binding as llvm

from lpx._fused.lower.ir import Function
from lpx._fused.run import cache
from lpx._fused.run.compiler import translate
from lpx._fused.run.signature import Signature

ENTRY = "solve"
THREADS_PER_BLOCK = 128
# A tile of 4 × 4 doubles leaves room in a thread's registers.
TILE = 4
# The workspace is local memory, which interleaves the threads so that their accesses coalesce.
# The driver reserves it for every thread that could be resident.
MOST_WORKSPACE_BYTES = 48 * 1024
REGISTERS = tuple(f"llvm.nvvm.read.ptx.sreg.{name}.x" for name in ("ctaid", "ntid", "tid"))
_TRIPLE = "nvptx64-nvidia-cuda"
# The driver compiles PTX for any later architecture.
_OLDEST_ARCHITECTURE = "sm_70"


def thread_module(signature: Signature, convention: str = "ptx_kernel") -> str:
    """A module whose `solve(launch, count)` solves the member that the thread's index names."""
    module, lowering = translate(signature)
    workspace_bytes = lowering.workspace.fixed_bytes
    if workspace_bytes > MOST_WORKSPACE_BYTES:
        raise ValueError(
            f'engine="fused" on a GPU suits small problems: this one needs {workspace_bytes:,} '
            f'bytes for each thread, and the limit is {MOST_WORKSPACE_BYTES:,}. Use engine="array".'
        )
    f = Function(module, ["ptr", "i64"])
    launch, count = f.parameters
    workspace = f.value(f"alloca [{workspace_bytes} x i8], align 16")
    f.do(f"store i64 0, ptr {workspace}")
    for register in REGISTERS:
        module.add(f"declare i32 @{register}()")
    block, width, thread = (
        f.value(f"zext i32 {f.value(f'call i32 @{r}()')} to i64") for r in REGISTERS
    )
    member = f.plus(f.times(block, width), thread)
    solving, done = f.label(), f.label()
    f.do(f"br i1 {f.before(member, count)}, label %{solving}, label %{done}")
    f.begin(solving)
    span = f"i64 {member}, i64 {f.plus(member, 1)}"
    f.do(f"call void @kernel(ptr {launch}, ptr {workspace}, {span}) alwaysinline")
    f.do(f"br label %{done}")
    f.begin(done)
    f.finish(f"{convention} void @{ENTRY}")
    return module.text().replace("define void @kernel", "define internal void @kernel")


def ptx(signature: Signature) -> str:
    text = thread_module(signature)
    with cache.compiler_lock:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        machine = llvm.Target.from_triple(_TRIPLE).create_target_machine(
            _OLDEST_ARCHITECTURE, opt=2
        )
        module = llvm.parse_assembly(text, llvm.create_context())
        module.triple, module.data_layout = _TRIPLE, str(machine.target_data)
        module.verify()
        # Unlike the CPU's, this code needs passes: they make scalars of the one-lane vectors.
        tuning = llvm.create_pipeline_tuning_options(speed_level=1)
        tuning.loop_unrolling = False
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
        return str(machine.emit_assembly(module))
