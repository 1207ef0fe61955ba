"""Ways to an optimal basis from another answer.

They may import `papers`, `algebra`, `base`, `_lp` and `_core`.
"""
