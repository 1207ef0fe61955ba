"""This processor, as LLVM sees it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from lpx._fused.run.threads import uninterrupted


class Processor(NamedTuple):
    triple: str
    name: str
    features: str
    vector_bytes: int
    widest_tile: int


@cache
@uninterrupted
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


@contextmanager
def parsed(text: str, machine: Any) -> Iterator[Any]:
    """A module, which is closed before its context is."""
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        yield module


@uninterrupted
def assemble(text: str, optimise: bool = False) -> bytes:
    """A module's object file. A kernel is already fused and blocked, and needs no pass."""
    with _target_machine() as machine, parsed(text, machine) as module:
        if optimise:
            tuning = llvm.create_pipeline_tuning_options(speed_level=2)
            tuning.loop_vectorization = True
            builder = llvm.create_pass_builder(machine, tuning)
            builder.getModulePassManager().run(module, builder)
        return bytes(machine.emit_object(module))


class MachineCode(NamedTuple):
    addresses: dict[str, int]
    # The code lasts as long as this does.
    engine: Any


@uninterrupted
def load(code: bytes, names: tuple[str, ...]) -> MachineCode:
    """The named functions of an object file, ready to run."""
    # The global context is never closed, so the engine may be collected at any time.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return MachineCode({name: engine.get_function_address(name) for name in names}, engine)
