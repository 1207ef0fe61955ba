"""MPS and text files. It may import `_data`, `_lp` and `_core`."""
