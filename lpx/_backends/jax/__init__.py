"""JAX and its transformations. It may import `numpy`, `portable`, `_fused` and `_core`."""
