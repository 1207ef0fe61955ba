"""What serves any Array API namespace, and what the other backends build on.

It may import `_core`.
"""
