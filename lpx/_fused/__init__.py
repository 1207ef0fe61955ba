"""The compiler behind the fused engine: trace, then lower, then run. It knows nothing of LPs.

It may import `_core`.
"""
