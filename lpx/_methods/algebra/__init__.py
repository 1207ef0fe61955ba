"""The linear algebra and line searches that methods share. It may import `_lp` and `_core`."""
