"""The default method: a predictor-corrector and its homogeneous form.

It may import `algebra`, `base`, `_lp` and `_core`.
"""
