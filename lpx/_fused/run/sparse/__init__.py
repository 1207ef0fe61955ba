"""What is worked out from a sparsity pattern before a kernel can run on it."""
