"""Trace Array API code and compile it to one kernel, with one member per SIMD lane."""
