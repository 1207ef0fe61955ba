"""What users hold: problems, solutions, their inputs and their pytrees.

It may import `_lp` and `_core`.
"""
