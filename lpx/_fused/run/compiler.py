"""From a program and its signature to machine code for this processor."""

import ctypes
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from lpx._core.program import Program
from lpx._fused.lower.ir import Module
from lpx._fused.lower.kernel import lower
from lpx._fused.trace.storage import Storage
from lpx._fused.trace.tracer import TracedMatrix, TracingOps


class Input(NamedTuple):
    name: str
    storage: Storage
    is_matrix: bool
    shared: bool


class Signature(NamedTuple):
    program: Program
    inputs: tuple[Input, ...]
    dtype: np.dtype[Any]
    rank: int
    lanes: int


def translate(signature: Signature) -> tuple[Module, int]:
    """The signature's LLVM module, and the bytes of workspace that its kernel needs."""
    module = Module(signature.dtype, signature.lanes)
    xp = TracingOps(signature.dtype, module.eps)
    inputs: dict[str, Any] = {}
    for slot, (name, storage, is_matrix, shared) in enumerate(signature.inputs):
        values = xp.input(slot, storage, shared)
        inputs[name] = TracedMatrix(values, storage) if is_matrix else values
    results = signature.program(xp, inputs)
    for slot, (name, size) in enumerate(signature.program.outputs.items(), len(inputs)):
        xp.output(slot, xp.spread(results[name], size))
    return module, lower(xp.graph, module, signature.rank)


class Processor(NamedTuple):
    name: str
    features: str
    vector_bytes: int
    widest_tile: int


@cache
def host() -> Processor:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features()
    vector_bytes = 64 if features.get("avx512f") else 32 if features.get("avx") else 16
    # A tile of side k needs k² + k + 1 registers.
    many_registers = vector_bytes == 64 or llvm.get_process_triple().startswith(
        ("aarch64", "arm64")
    )
    return Processor(
        llvm.get_host_cpu_name(), features.flatten(), vector_bytes, 5 if many_registers else 3
    )


@dataclass(frozen=True)
class Kernel:
    # ctypes releases the interpreter lock for the call.
    run: Any
    workspace_bytes: int
    # Owns the machine code.
    engine: Any


def compile_kernel(signature: Signature) -> Kernel:
    module, workspace_bytes = translate(signature)
    engine = load(module.text())
    kind = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
    return Kernel(kind(engine.get_function_address("kernel")), workspace_bytes, engine)


def load(text: str) -> Any:
    """Compile a module for this process. It is already fused and blocked, so no pass is run."""
    processor = host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(processor.name, processor.features, opt=2, jit=True)
    parsed = llvm.parse_assembly(text, llvm.create_context())
    parsed.verify()
    engine = llvm.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    return engine
