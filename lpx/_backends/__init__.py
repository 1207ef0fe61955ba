"""Primitives and loop drivers for each array library. They know nothing of LPs.

They may import `_fused` and `_core`.
"""
