"""A member's way through the solver: plans, attempts, verdicts, histories and derivatives.

It may import `_methods`, `_lp` and `_core`.
"""
