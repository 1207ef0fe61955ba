"""Work on each device's own part of a sharded batch."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from lpx._core.libraries import is_traced
from lpx._core.primitives import Array


def _sharding(array: Array) -> Any:
    concrete = isinstance(array, jax.Array) and not is_traced(array)
    sharding = array.sharding if concrete else jax.typeof(array).sharding
    if not isinstance(sharding, NamedSharding):
        return None
    return (
        sharding
        if math.prod(sharding.mesh.shape[axis] for axis in _open_axes(sharding.mesh)) > 1
        else None
    )


def _open_axes(mesh: Any) -> tuple[str, ...]:
    """The axes that the caller's own `shard_map` has not already split."""
    return tuple(
        axis
        for axis, kind in zip(mesh.axis_names, mesh.axis_types, strict=True)
        if kind != AxisType.Manual
    )


def is_sharded(tree: Any) -> bool:
    return any(map(_sharding, jax.tree.leaves(tree)))


def _batch_spec(shardings: list[Any], shape: tuple[int, ...]) -> tuple[Any, ...]:
    for sharding in shardings:
        if any(spec := (*sharding.spec, *[None] * len(shape))[: len(shape)]):
            return spec
    # Under jit, XLA keeps an automatic sharding to itself. The first axis that fits is likeliest.
    mesh = shardings[0].mesh
    axes = tuple(
        axis
        for axis, kind in zip(mesh.axis_names, mesh.axis_types, strict=True)
        if kind == AxisType.Auto
    )
    devices = math.prod(mesh.shape[axis] for axis in axes)
    fitting = next((at for at, length in enumerate(shape) if axes and length % devices == 0), None)
    return tuple(axes if at == fitting else None for at in range(len(shape)))


def where_it_lies(function: Callable[[Any], Any], tree: Any, shape: tuple[int, ...]) -> Any:
    """Every array of the tree has all the batch's axes, some perhaps of length one."""
    shardings = list(filter(None, map(_sharding, jax.tree.leaves(tree))))
    if not shardings:
        return function(tree)
    mesh, spec = shardings[0].mesh, _batch_spec(shardings, shape)
    if not any(spec):
        return function(tree)

    def own_spec(array: Array) -> Any:
        return PartitionSpec(
            *(axes if length > 1 else None for axes, length in zip(spec, array.shape, strict=False))
        )

    specs = jax.tree.map(own_spec, tree)
    if AxisType.Auto not in mesh.axis_types:
        tree = jax.tree.map(
            lambda a, s: jax.sharding.reshard(a, NamedSharding(mesh, s)), tree, specs
        )
    split = jax.shard_map(
        function,
        mesh=mesh,
        in_specs=(specs,),
        out_specs=PartitionSpec(*spec),
        axis_names=set(_open_axes(mesh)),
        check_vma=False,
    )
    return split(tree)
