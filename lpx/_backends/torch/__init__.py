"""PyTorch, with its transformations and its compiler. It may import `cuda` and `bridged`."""
