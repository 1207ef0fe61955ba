"""Make `Problem` and `Solution` JAX pytrees as soon as JAX is there, without importing it."""

import importlib.util
import math
import sys
from collections.abc import Sequence
from dataclasses import fields
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from lpx._core.entries import Entries
from lpx._data.assembly import dense
from lpx._data.linprog_result import LinprogResult, message_for
from lpx._data.patched import Patched, is_listed, unchecked
from lpx._data.problem import OWN_AXES, Problem
from lpx._data.solution import Solution


def _is_structural(value: Any) -> bool:
    """A plain 0 or infinity says what kind of problem this is, so it is not traced or mapped."""
    return type(value) is float and (value == 0 or math.isinf(value))


def _register(jax: ModuleType) -> None:
    def flatten(problem: Problem) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        values = {field.name: vars(problem)[field.name] for field in fields(problem)}
        traced = tuple(name for name in OWN_AXES if not _is_structural(values[name]))
        leaves = [values.pop(name) for name in traced]
        leaves = [dense(leaf) if is_listed(leaf) else leaf for leaf in leaves]
        keys = map(jax.tree_util.GetAttrKey, traced)
        return list(zip(keys, leaves, strict=True)), (traced, tuple(values.items()))

    def unflatten(static: tuple[Any, ...], leaves: Sequence[Any]) -> Problem:
        # JAX also unflattens placeholders, which would not pass validation.
        problem = object.__new__(Problem)
        vars(problem).update(static[1], **dict(zip(static[0], leaves, strict=True)))
        return problem

    jax.tree_util.register_pytree_with_keys(Problem, flatten, unflatten)
    jax.tree_util.register_pytree_node(Patched, _flatten_patched, _unflatten_patched)
    jax.tree_util.register_dataclass(Solution, [field.name for field in fields(Solution)], [])
    jax.tree_util.register_pytree_node(LinprogResult, _flatten_result, _unflatten_result)


def _flatten_patched(A: Patched) -> tuple[list[Any], tuple[Any, ...]]:
    """A sparse base is static, like the positions."""
    listed = Entries.of(A.base) if is_listed(A.base) else None
    return [None if listed else A.base, A.values], (listed, A.rows.tobytes(), A.columns.tobytes())


def _unflatten_patched(static: tuple[Any, ...], leaves: Sequence[Any]) -> Patched:
    rows, columns = (np.frombuffer(positions, np.int64) for positions in static[1:])
    return unchecked(rows, columns, static[0] or leaves[0], leaves[1])


def _flatten_result(result: LinprogResult) -> tuple[list[Any], tuple[str, ...]]:
    """The message is no array, so it is written anew from the status."""
    return [value for key, value in result.items() if key != "message"], tuple(result)


def _unflatten_result(keys: tuple[str, ...], values: Sequence[Any]) -> LinprogResult:
    given = dict(zip((key for key in keys if key != "message"), values, strict=True))
    return LinprogResult(
        {k: given[k] if k in given else message_for(given["status"]) for k in keys}
    )


class _JaxImportWatcher:
    def __init__(self) -> None:
        self._searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "jax" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            spec.loader = _RegisteringLoader(spec.loader)  # type: ignore[assignment]
        return spec


class _RegisteringLoader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register(module)


def register_with_jax() -> None:
    if jax := sys.modules.get("jax"):
        _register(jax)
    else:
        sys.meta_path.insert(0, _JaxImportWatcher())
