"""The algorithms. None of them knows of array libraries, batches or compilers.

They may import `_lp` and `_core`.
"""
