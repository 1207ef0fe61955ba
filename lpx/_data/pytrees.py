"""Make problems and results pytrees of JAX and of PyTorch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from lpx._core.coo import CooMatrix
from lpx._data.assembly import dense
from lpx._data.import_hook import when_imported
from lpx._data.linprog_result import LinprogResult, message_for
from lpx._data.patched import Patched, is_listed, unchecked
from lpx._data.patched_vector import PatchedVector, unchecked_vector
from lpx._data.problem import OWN_AXES, Problem
from lpx._data.solution import Solution

# An int is a leaf, since PyTorch's vmap fills a tree with its axes.
_PLAIN = (str, float, bool, type(None))


def _is_structural(value: Any) -> bool:
    """A plain 0 or infinity says what kind of problem this is, so it is not traced or mapped."""
    return type(value) is float and (value == 0 or math.isinf(value))


def _register_with_jax(jax: ModuleType) -> None:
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
    jax.tree_util.register_pytree_node(
        PatchedVector,
        lambda v: ((v.base, v.index, v.values), None),
        lambda _, v: unchecked_vector(*v),
    )
    jax.tree_util.register_dataclass(Solution, [field.name for field in fields(Solution)], [])
    jax.tree_util.register_pytree_node(LinprogResult, _flatten_result, _unflatten_result)


def _flatten_patched(A: Patched) -> tuple[list[Any], tuple[Any, ...]]:
    """A sparse base is static, like the positions."""
    listed = CooMatrix.of(A.base) if is_listed(A.base) else None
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


def _register_with_torch(torch: ModuleType) -> None:
    def register(
        kind: type, parts: Callable[[Any], dict[str, Any]], build: Callable[..., Any]
    ) -> None:
        """Only tensors, and what may hold them, are leaves."""

        def flatten(value: Any) -> tuple[list[Any], tuple[Any, ...]]:
            own = parts(value)
            names = tuple(
                k for k, v in own.items() if not isinstance(v, _PLAIN) and not _are_names(v)
            )
            return [own[k] for k in names], (
                names,
                tuple((k, None if k in names else v) for k, v in own.items()),
            )

        def unflatten(leaves: Any, static: tuple[Any, ...]) -> Any:
            return build(dict(static[1]) | dict(zip(static[0], leaves, strict=True)))

        torch.utils._pytree.register_pytree_node(kind, flatten, unflatten)

    register(Problem, vars, partial(_holding, Problem))
    register(PatchedVector, vars, partial(_holding, PatchedVector))
    register(Solution, vars, partial(_holding, Solution))
    register(LinprogResult, dict, LinprogResult)


def _are_names(value: Any) -> bool:
    return type(value) is tuple and all(isinstance(item, _PLAIN) for item in value)


def _holding(kind: type, values: dict[str, Any]) -> Any:
    instance: Any = object.__new__(kind)
    instance.__dict__.update(values)
    return instance


def register_pytrees() -> None:
    when_imported("jax", _register_with_jax)
    when_imported("torch", _register_with_torch)
