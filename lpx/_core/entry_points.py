"""What every public function does before it looks at an array."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def entry_point(function: Function) -> Function:
    """CuPy works on the current device, so the data's is entered for the whole call.

    `torch.compile` is kept from reading lpx's Python, and records the operations that it runs.
    """

    # Its tracer cannot rebuild a named tuple.
    kind = function.__annotations__.get("return")
    named: Any = kind if hasattr(kind, "_fields") else None

    def untraced(*arguments: Any, **options: Any) -> Any:
        torch = sys.modules["torch"]
        # The method is chosen by the shapes, so each shape is compiled for.
        arguments, options = torch.utils._pytree.tree_map_only(
            torch.Tensor, lambda own: own.reshape([*map(int, own.shape)]), (arguments, options)
        )
        result = function(*arguments, **options)
        return tuple(result) if named else result

    @wraps(function)
    def entered(*arguments: Any, **options: Any) -> Any:
        if "torch" in sys.modules and _is_being_compiled(sys.modules["torch"]):
            result = sys.modules["torch"]._dynamo.nonstrict_trace(untraced)(*arguments, **options)
            return named(*result) if named else result
        if "cupy" in sys.modules and (device := _cupy_device(arguments, options)) is not None:
            with device:
                return function(*arguments, **options)
        return function(*arguments, **options)

    return cast(Function, entered)


def _is_being_compiled(torch: Any) -> bool:
    return hasattr(torch, "compiler") and bool(torch.compiler.is_dynamo_compiling())


def _cupy_device(arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    kind = getattr(sys.modules["cupy"], "ndarray", ())
    held = (getattr(value, "c", value) for value in (*arguments, *options.values()))
    return next((value.device for value in held if isinstance(value, kind)), None)
