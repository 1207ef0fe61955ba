import os
from importlib.metadata import distributions

# Set before the libraries load. Tests run in several processes, so each keeps to one core.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
os.environ.setdefault("JAX_ENABLE_X64", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# CI has JAX's CUDA plugin, to compile for an absent GPU, but not NVIDIA's libraries.
os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# The tests' processes share their kernels, and leave the user's own cache alone.
_KERNELS = os.path.join(os.path.dirname(os.path.dirname(__file__)), ".kernels")
os.environ.setdefault("LPX_CACHE_DIR", _KERNELS)
# Most of the suite's time would go on XLA's compiles. Its older code generator halves them, and
# not optimising saves a quarter of the rest. CI also runs JAX's own tests with its defaults.
if any(found.version.startswith("0.10.") for found in distributions(name="jaxlib")):
    _QUICK = "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0"
    os.environ.setdefault("XLA_FLAGS", _QUICK)

from contextlib import nullcontext
from pathlib import Path

import pytest

from tests.support.layouts import LAYOUTS, forced
from tests.support.needs import missing
from tests.support.runners import RUNNERS
from tests.support.slow import SLOW_CASES


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow tests")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if SLOW_CASES.search(item.nodeid):
            item.add_marker(pytest.mark.slow)
        # Tests that can share XLA's slow compiles go to one process.
        if item.path.name == "test_solve.py" and "[jax" in item.name:
            item.add_marker(pytest.mark.xdist_group("xla"))
    if not config.getoption("--all"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(params=RUNNERS)
def runner(request):
    """Each backend and engine in turn."""
    with forced(request.param) if request.param in LAYOUTS else nullcontext():
        yield RUNNERS[request.param]()


@pytest.fixture(params=["fused", "array"])
def engine(request):
    """NumPy's two engines."""
    return request.param


@pytest.fixture
def data():
    folder = os.environ.get("LPX_DATA")
    if not folder or not Path(folder).is_dir():
        missing("set LPX_DATA to the folder of outside data (see docs/development.md)")
    return Path(folder)
