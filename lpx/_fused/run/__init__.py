"""Compile, keep and launch kernels. It may import `lower`, `trace` and `_core`."""
