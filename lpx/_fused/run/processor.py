"""This processor, as LLVM sees it."""

from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm


class Processor(NamedTuple):
    triple: str
    name: str
    features: str
    vector_bytes: int
    widest_tile: int


@cache
def host() -> Processor:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, features = llvm.get_process_triple(), llvm.get_host_cpu_features()
    vector_bytes = 64 if features.get("avx512f") else 32 if features.get("avx") else 16
    # A tile of side k needs k² + k + 1 registers.
    tile = 5 if vector_bytes == 64 or triple.startswith(("aarch64", "arm64")) else 3
    return Processor(triple, llvm.get_host_cpu_name(), features.flatten(), vector_bytes, tile)


def _target_machine() -> Any:
    processor = host()
    target = llvm.Target.from_triple(processor.triple)
    return target.create_target_machine(processor.name, processor.features, opt=2, jit=True)


def assemble(text: str) -> bytes:
    """A module's object file. It is already fused and blocked, so no pass is run."""
    machine, module = _target_machine(), llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return bytes(machine.emit_object(module))


def load(code: bytes) -> Any:
    """An engine that owns the object file's functions, ready to run."""
    empty = llvm.parse_assembly("", llvm.create_context())
    engine = llvm.create_mcjit_compiler(empty, _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
