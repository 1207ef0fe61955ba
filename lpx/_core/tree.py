"""Nests of tuples and dicts whose leaves are arrays.

`None`, strings and Python numbers are part of a nest's shape, not leaves.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Tree = TypeVar("Tree")
_STATIC = (type(None), bool, int, float, str)


def tree_map(function: Callable[..., Any], tree: Tree, *others: Any) -> Tree:
    mapped: Any
    if type(tree) in _STATIC:
        mapped = tree
    elif isinstance(tree, tuple):
        items = [tree_map(function, *group) for group in zip(tree, *others, strict=True)]
        mapped = getattr(tree, "_make", tuple)(items)
    elif isinstance(tree, dict):
        mapped = {k: tree_map(function, v, *(o[k] for o in others)) for k, v in tree.items()}
    else:
        mapped = function(tree, *others)
    return mapped
