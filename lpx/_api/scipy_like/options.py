"""Turn SciPy's `options` into the arguments of `solve`."""

import sys
import traceback
import warnings
from collections.abc import Mapping
from itertools import takewhile
from numbers import Real
from typing import Any

_FEASIBILITY = "primal_feasibility_tolerance"
_OPTIMALITY = ("tol", "dual_feasibility_tolerance", "ipm_optimality_tolerance")
# These steer how SciPy's own solvers work, and change no answer.
_WITHOUT_EFFECT = {"presolve", "simplex_dual_edge_weight_strategy", "autoscale", "rr", "rr_method"}
_WITHOUT_EFFECT |= {"bland", "sparse", "lstsq", "sym_pos", "cholesky", "pc", "ip", "permc_spec"}
_WITHOUT_EFFECT |= {"alpha0", "beta", "maxupdate", "mast", "pivot", "mip_rel_gap", "mip_max_nodes"}
_KNOWN = {_FEASIBILITY, *_OPTIMALITY, "maxiter", "disp", *_WITHOUT_EFFECT}


def warn(message: str) -> None:
    """The warning names the line that called lpx."""
    try:
        from scipy.optimize import OptimizeWarning as category
    except ImportError:
        category = UserWarning
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    inside = takewhile(lambda frame: frame.f_globals.get("__name__", "").startswith("lpx."), frames)
    warnings.warn(message, category, stacklevel=1 + len(list(inside)))


def read_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """As in SciPy, an option that is unknown or out of range is ignored with a warning."""
    if not options:
        return {"atol": 1e-7}
    if unused := sorted(map(str, options.keys() - _KNOWN)):
        warn(f"Unrecognized options detected, which lpx.linprog ignores: {', '.join(unused)}")
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(steps := given.get("maxiter"), float) and steps.is_integer():
        given["maxiter"] = int(steps)
    for name, limit in {
        _FEASIBILITY: 1e20,
        "maxiter": 1e20,
        **dict.fromkeys(_OPTIMALITY, 1),
    }.items():
        if name in given and isinstance(value := given[name], Real):
            positive = value > 0 or (value == 0 and name not in _OPTIMALITY)  # type: ignore[operator]
            if not (positive and value < limit):
                warn(f"Invalid option value, which lpx.linprog ignores: {name}={given.pop(name)}")
    return {
        "atol": given.get(_FEASIBILITY, 1e-7),
        "tol": min((given[name] for name in _OPTIMALITY if name in given), default=None),
        "max_iter": given.get("maxiter"),
    }
