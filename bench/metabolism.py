"""`lpx.cobra` beside COBRApy, on one core and with default settings. Converting is on the clock."""

from bench.timing import best_time, report, table, timed, use_one_core

use_one_core()

from functools import partial

import cobra
import numpy as np

import lpx

# At the very optimum, GLPK's own tolerance moves some ends of a flux's range by this much.
_ANALYSES = {"single_gene_deletion": 1e-6, "flux_variability_analysis": 2e-3}


def _numbers(frame):
    return frame.set_index(frame.ids.map(min)).growth.sort_index() if "ids" in frame else frame


def _row(model, analysis):
    ours = partial(getattr(lpx.cobra, analysis), model, processes=1)
    seconds, expected = timed(partial(getattr(cobra.flux_analysis, analysis), model, processes=1))
    np.testing.assert_allclose(_numbers(ours()), _numbers(expected), 1e-6, _ANALYSES[analysis])
    return [model.id, f"`{analysis}`", own := best_time(ours, 2), seconds, seconds / own]


if __name__ == "__main__":
    models = map(cobra.io.load_model, ("iJO1366", "salmonella"))
    rows = [_row(model, analysis) for model in models for analysis in _ANALYSES]
    report("metabolism", table(["Model", "Analysis", "lpx, s", "COBRApy, s", "Ratio"], rows))
