"""CuPy, on both engines. It may import `numpy`, `portable`, `_fused` and `_core`."""
