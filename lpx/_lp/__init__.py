"""A linear program as the algorithms see it, its scaling, and the proofs behind each status.

It may import `_core`.
"""
