"""Record a program as a graph. It may import `_core`."""
