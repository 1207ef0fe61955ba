"""The solvers that lpx is timed against, each in every way that its expert might drive it.

A peer takes a list of LPs and converts it, off the clock. It returns None if they are not of its
form, or else a function that solves them from nothing and gives the objectives, which are infinite
where there is no optimum. Gurobi is absent, since its free licence forbids publishing figures.
"""

from functools import partial

from bench.peers import daqp, glpk, highs, interior_point, manylp, vmapped
from bench.peers.forms import on_the_dual

_GLPK_METHODS = {"primal": glpk.PRIMAL, "dual": glpk.DUAL, "long-step dual": glpk.LONG_STEP}


def _glpk(peer, title):
    return {
        f"{title}, {method}{', scaled' * scaled}": partial(peer, options=options, scaled=scaled)
        for method, options in _GLPK_METHODS.items()
        for scaled in (False, True)
    }


# Each LP starts from what the last one left, so these are timed on all of them, in order.
KEPT = _glpk(glpk.kept, "GLPK kept") | {
    "HiGHS kept, dual": partial(highs.kept, simplex_strategy=highs.DUAL),
    "HiGHS kept, primal": partial(highs.kept, simplex_strategy=highs.PRIMAL),
    "DAQP kept": daqp.kept,
    "DAQP kept, on the dual": partial(on_the_dual, daqp.kept),
}
# These need every LP before they start.
BATCHED = {
    "manylp": manylp.pooled,
    "manylp, on the dual": partial(on_the_dual, manylp.pooled),
    "HiGHS kept, one basis": partial(highs.kept, one_basis=True),
}
STEPWISE = {"manylp": partial(manylp.pooled, one_at_a_time=True)}
# These take each LP by itself, so a sample gives their speed.
COLD = {
    "DAQP": daqp.cold,
    "DAQP, on the dual": partial(on_the_dual, daqp.cold),
    "DAQP, one workspace": partial(daqp.kept, warm=False),
    "DAQP, one workspace, on the dual": partial(on_the_dual, daqp.kept, warm=False),
    "PIQP, on the dual": partial(on_the_dual, interior_point.piqp_loop),
    "HiGHS, dual": highs.cold,
    "HiGHS, primal": partial(highs.cold, simplex_strategy=highs.PRIMAL),
    "HiGHS, presolved": partial(highs.cold, presolve="on"),
    "HiGHS, interior point": partial(highs.cold, presolve="on", solver="ipm", run_crossover="off"),
    "PIQP sparse": partial(interior_point.piqp_loop, dense=False),
    "PIQP": interior_point.piqp_loop,
    **_glpk(glpk.cold, "GLPK"),
    "Clarabel": interior_point.clarabel_loop,
}
# These take seconds to load or to compile, which is done off the clock.
VECTORISED = {
    "linrax": vmapped.linrax_batch,
    "qpax": vmapped.qpax_batch,
    "MPAX": vmapped.mpax_batch,
    "Moreau": interior_point.moreau_batch,
}
