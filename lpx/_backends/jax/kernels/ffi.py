"""The structures of XLA's foreign function interface, by their words, as jaxlib declares them."""

import re
import warnings
from functools import cache
from pathlib import Path

import jax

# Of a call's frame. Its lists of arguments and of results have their length, and their items two
# words on.
EXTENSION, API, CONTEXT, ARGUMENTS, RESULTS, ATTRIBUTES = 1, 2, 3, 7, 12, 20
# Of a buffer, and of an attribute that is an array.
DATA, SIZE, ITEMS = 3, 1, 2
_FIRST_FUNCTION = 6
_HEAD = "struct_size extension_start "
# The fields that those numbers rest on. More may follow, but for a part of another structure.
_FIELDS = {
    "CallFrame": _HEAD + "api ctx stage args rets attrs",
    "Args": _HEAD + "size types args .",
    "Rets": _HEAD + "size types rets .",
    "Attrs": _HEAD + "size types names attrs",
    "Buffer": _HEAD + "dtype data",
    "Array": "dtype size data",
    "Api": _HEAD + "api_version internal_api XLA_FFI_Error_Create",
    "Api_Version": _HEAD + "major_version minor_version .",
    # Newer releases gave it the second name, and the same layout.
    "Extension_Base|InternalExtension": "struct_size type next .",
    "Metadata_Extension": "extension_base metadata",
    "Metadata": "struct_size api_version traits",
    "Error_Create_Args": _HEAD + "message errc .",
    "Error_Destroy_Args": _HEAD + "error .",
    "Stream_Get_Args": _HEAD + "ctx stream .",
    "ThreadPool_Schedule_Args": _HEAD + "ctx task data .",
}


@cache
def header() -> str:
    path = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h")
    return re.sub(r"//.*", "", path.read_text(encoding="utf-8")) if path.is_file() else ""


def version() -> list[int]:
    return list(map(int, re.findall(r"#define XLA_FFI_API_M\w+OR (\d+)", header())))


def function_word(name: str) -> int:
    return _FIRST_FUNCTION + re.findall(r"STRUCT_FIELD\(XLA_FFI_(\w+)\)", header()).index(name)


@cache
def unknown_layout() -> str | None:
    """What differs from the layout that the handlers are written for, if anything does."""
    for name, expected in _FIELDS.items():
        body = re.search(rf"struct XLA_FFI_({name}) \{{(.*?)\}}", header(), re.S)
        fields = re.findall(r"(\w+)\)?;", body[2]) if body else []
        if not " ".join([*fields, ". "]).startswith(expected + " "):
            found = body[1] if body else name
            return f"jaxlib {jax.lib.__version__} has an XLA_FFI_{found} that lpx does not know"
    return None


def is_usable(engine: str) -> bool:
    """Under "auto", an unknown layout gives a warning. Guessing at it could corrupt memory."""
    if not (fault := unknown_layout()):
        return True
    if engine == "fused":
        raise RuntimeError(
            f'{fault}, so kernels cannot run inside JAX. Upgrade lpx, or use "auto".'
        )
    warnings.warn(f"{fault}, so the slower array engine is used. Upgrade lpx.", stacklevel=2)
    return False
