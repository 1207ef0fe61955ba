"""Kernels inside JAX's compiled programs, by way of XLA's foreign function interface."""
