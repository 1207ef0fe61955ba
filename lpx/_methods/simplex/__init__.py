"""The simplex method: one basis, one dual loop and one primal loop, and their starts.

It works on the slack form, v = (x, Ax). It may import `algebra`, `base`, `_lp` and `_core`.
"""
