"""Make pickles name public paths only, and keep the first release's loading."""

import sys
from types import ModuleType

# The first release's pickles name these modules, which have since moved.
_FORMER_HOMES = {
    "_linprog": ["linprog"],
    "_linprog_result": ["LinprogResult"],
    "_locating": ["indicator", "locate_vertex"],
    "_methods.active_set": ["ActiveSet"],
    "_methods.affine_scaling": ["AffineScaling"],
    "_methods.entropic": ["Entropic"],
    "_methods.interior_point": ["InteriorPoint"],
    "_methods.penalty": ["Penalty"],
    "_methods.primal_affine": ["PrimalAffine"],
    "_mps": [],
    "_mps.reader": ["read_mps"],
    "_mps.writer": ["write_mps"],
    "_problem": ["Problem"],
    "_random": ["random_problem"],
    "_ranging": ["Ranging", "ranging"],
    "_regression": ["QuantileFit", "quantile_regression"],
    "_solution": ["History", "Solution"],
    "_solve": ["solve", "solve_smoothed"],
    "_status": ["SolveError", "Status"],
}


def publish(package: ModuleType) -> None:
    # A static method is pickled by its own module and qualified name.
    package.Entropic.mu_for.__module__ = package.__name__
    for name in package.__all__:
        if callable(value := getattr(package, name)):
            value.__module__ = package.__name__
    for home, names in _FORMER_HOMES.items():
        path = f"{package.__name__}.{home}"
        module = sys.modules.setdefault(path, ModuleType(path))
        vars(module).update({name: getattr(package, name) for name in names})
