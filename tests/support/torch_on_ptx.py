"""PyTorch's CPU tensors, passing for CUDA's on the stand-in driver."""

import importlib
from contextlib import ExitStack, contextmanager, nullcontext
from types import SimpleNamespace
from unittest import mock

from tests.support.needs import need

STREAM = 0xABC0


@contextmanager
def as_cuda(gpu):
    """The allocator has the driver's free memory, and hands it out full of NaN."""
    torch, backend = need("torch"), importlib.import_module("lpx._backends.torch.backend")
    empty = torch.empty

    def allocated(size, **options):
        if options.get("dtype") != torch.uint8:
            return empty(size, **options)
        if size > gpu.free_bytes:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return empty(size, **options).fill_(255)

    with ExitStack() as patches:
        for owner, name, value in (
            (backend, "_is_nvidias", lambda device: True),
            (backend.TorchBackend, "is_on_host", lambda *_: False),
            (backend.TorchBackend, "free_bytes", lambda *_: gpu.free_bytes),
            (torch, "empty", allocated),
            (torch.cuda, "device", lambda device: nullcontext()),
            (torch.cuda, "current_stream", lambda _: SimpleNamespace(cuda_stream=STREAM)),
        ):
            patches.enter_context(mock.patch.object(owner, name, value))
        yield torch
