"""The papers' methods, each to be read with its paper open.

They may import `simplex`, `algebra`, `base`, `_lp` and `_core`.
"""
