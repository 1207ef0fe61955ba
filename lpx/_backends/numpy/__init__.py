"""NumPy, and the choice of engine for all data on the host.

It may import `portable`, `_fused` and `_core`.
"""
