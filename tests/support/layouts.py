"""Force one kind of kernel, whatever the engine would choose."""

from contextlib import contextmanager
from unittest import mock

from lpx._backends.numpy import engine_choice, host
from lpx._fused.run.processor import host as processor
from lpx._fused.run.signature import along_axes, for_any_shape, in_lanes
from lpx._pipeline import dispatch

LAYOUTS = ("lanes", "lanes of any shape", "general", "specialised")


def signature_for(layout, program, batch, sparse=False, vector_bytes=None):
    lanes = (vector_bytes or processor().vector_bytes) // batch.dtype.itemsize
    if layout.startswith("lanes"):
        signature = in_lanes(program, batch, sparse, lanes, 3 if vector_bytes == 32 else 5)
        return signature if layout == "lanes" else for_any_shape(signature)
    general = layout == "general"
    return along_axes(program.general() if general else program, batch, sparse, lanes, not general)


@contextmanager
def as_sparse_models(large=True):
    """Any problem takes the sparse LU. A `large` one has no dense stage to fall back on."""
    with (
        mock.patch.object(dispatch, "is_sparse_model", lambda batch: batch.may_use_lu),
        mock.patch.object(dispatch, "is_large", lambda shape: large),
        mock.patch.object(host, "suits_single", lambda *_: False),
    ):
        yield


@contextmanager
def forced(layout, vector_bytes=None):
    def best_kernel(program, batch, pattern, count, eager):
        own = "general" if program.effort(batch.matrix_shape).sparse_pivots else layout
        return signature_for(own, program, batch, pattern is not None, vector_bytes)

    with (
        mock.patch.object(engine_choice, "best_kernel", best_kernel),
        mock.patch.object(host, "suits_single", lambda *_: False),
    ):
        yield
