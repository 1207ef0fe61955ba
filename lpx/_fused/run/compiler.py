"""From a signature to an LLVM module. A kernel that is found on disk never needs this."""

from typing import Any

import numpy as np

from lpx._core.program import own_axes
from lpx._core.sizes import COLUMNS, ROWS, Length, evaluate
from lpx._fused.lower import selection
from lpx._fused.lower.axes.kernel import AlongAxes, padding
from lpx._fused.lower.ir import Module
from lpx._fused.lower.lanes.gpu import PerThread
from lpx._fused.lower.lanes.kernel import InLanes
from lpx._fused.run.signature import Signature
from lpx._fused.trace.matrices import TracedMatrix
from lpx._fused.trace.storage import Storage
from lpx._fused.trace.tracer import Layout, TracingOps

_LOWERINGS: dict[Layout, Any] = {
    Layout.IN_LANES: InLanes,
    Layout.ALONG_AXES: AlongAxes,
    Layout.PER_THREAD: PerThread,
}


def _layout(signature: Signature) -> Layout:
    if signature.on_gpu:
        return Layout.PER_THREAD
    return Layout.IN_LANES if signature.is_in_lanes else Layout.ALONG_AXES


def _storage(signature: Signature) -> Storage:
    if signature.is_in_lanes:
        shape, tall = signature.shape or (ROWS, COLUMNS), signature.tall
        return Storage(shape, signature.sparse, tall_problem=tall, widest_tile=signature.tile)
    multiple = padding(signature.lanes) if _layout(signature) is Layout.ALONG_AXES else 0
    eps = float(np.finfo(signature.dtype).eps)
    storage = Storage((ROWS, COLUMNS), True, padding=multiple, tall_problem=signature.tall, eps=eps)
    return storage if signature.sparse else storage.dense()


def traced(signature: Signature) -> tuple[TracingOps, dict[str, Any]]:
    """What recorded the program, and its inputs. Slots are numbered through inputs and outputs."""
    program, shape, storage = signature.program, signature.shape, _storage(signature)
    xp = TracingOps(signature.dtype, float(np.finfo(signature.dtype).eps), _layout(signature))

    def sized(length: Length) -> Length:
        if not shape:
            return length
        return evaluate(
            length, {"rows": shape[0], "columns": shape[1], "patches": signature.patches}
        )

    inputs: dict[str, Any] = {}
    for slot, name in enumerate(signature.inputs):
        shared = name in signature.shared
        if own_axes(name) == 2:
            inputs[name] = TracedMatrix(xp.input(slot, storage, shared), storage)
        else:
            inputs[name] = xp.input(slot, sized(program.length_of(name)), shared)
    results = program(xp, inputs)
    for slot, (name, length) in enumerate(program.outputs.items(), len(inputs)):
        xp.output(slot, xp.spread(results[name], sized(length)))
    return xp, inputs


def translate(signature: Signature) -> tuple[Module, Any]:
    program, module = signature.program, Module(signature.dtype, signature.lanes)
    xp, inputs = traced(signature)
    scalars = {
        k: at for at, (k, length) in enumerate(program.outputs.items(), len(inputs)) if length == 1
    }
    earlier = {name: xp.input(slot, 1, shared=False) for name, slot in scalars.items()}
    selected = xp.array(program.selects(earlier, inputs))
    selection.define(module, selected.node, xp.graph.group)
    return module, _LOWERINGS[_layout(signature)](xp.graph, module)
