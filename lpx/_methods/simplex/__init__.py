"""The simplex method on a dense tableau, from nothing or from one that members share.

It may import the other methods, `_lp` and `_core`.
"""
