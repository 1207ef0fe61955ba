"""A CUDA driver with no GPU: it translates PTX to C, an instruction at a time, and runs that.

Every access is checked for alignment, and every local one for its bounds.
"""

import ctypes
import re
import shutil
import subprocess
import tempfile
import traceback
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

from lpx._backends.cuda import driver, kernels
from tests.support.needs import missing

_PRELUDE = """
#include <math.h>
#include <stdint.h>
#include <string.h>
typedef uint8_t u8, b8; typedef uint16_t u16, b16; typedef uint32_t u32, b32;
typedef uint64_t u64, b64; typedef int8_t s8; typedef int16_t s16; typedef int32_t s32;
typedef int64_t s64; typedef float f32; typedef double f64; typedef _Bool pred;
typedef union {
    u8 u8, b8; u16 u16, b16; u32 u32, b32; u64 u64, b64; s8 s8; s16 s16; s32 s32; s64 s64;
    f32 f32; f64 f64; pred pred;
} R;
static int fault; static u64 low, high, sink[4];
static void *at(u64 address, u64 bytes, int local) {
    if (address % bytes || !address || (local && (address < low || address + bytes > high)))
        return fault = 1, sink;
    return (void *) address;
}
static u32 permuted(u32 a, u32 b, u32 choices) {
    u64 bytes = (u64) b << 32 | a; u32 result = 0;
    for (int k = 0; k < 4; k++, choices >>= 4) {
        u8 byte = bytes >> 8 * (choices & 7);
        result |= (u32) (choices & 8 ? (byte >> 7) * 255 : byte) << 8 * k;
    }
    return result;
}
static s64 whole(double v) { return v != v ? 0 : v > 9e18 ? INT64_MAX : v < -9e18 ? INT64_MIN : v; }
"""
_LAUNCH = """
int launch(u32 blocks, u32 threads, char *parameter) {
    fault = 0;
    for (u32 b = 0; b < blocks; b++)
        for (u32 t = 0; t < threads; t++) run(b, threads, t, parameter);
    return fault;
}
"""
_INFIX = {
    "add": "+",
    "sub": "-",
    "mul": "*",
    "div": "/",
    "rem": "%",
    "and": "&",
    "or": "|",
    "xor": "^",
}
_FORMULAS = {name: f"{{0}} {sign} {{1}}" for name, sign in _INFIX.items()} | {
    "mov": "{0}",
    "cvta": "{0}",
    "neg": "-{0}",
    "abs": "signbit((double) {0}) ? -{0} : {0}",
    "rcp": "1 / {0}",
    "sqrt": "sqrt({0})",
    "mad": "{0} * {1} + {2}",
    "min": "{0} < {1} || {1} != {1} ? {0} : {1}",
    "max": "{0} > {1} || {1} != {1} ? {0} : {1}",
    "copysign": "copysign({1}, {0})",
}
_TESTS = {"eq": "==", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_SPECIAL = {"%ctaid.x": "block", "%ntid.x": "width", "%tid.x": "thread"}


def _value(operand, kind):
    if operand in _SPECIAL:
        return _SPECIAL[operand]
    if operand.startswith("%"):
        return f"{operand[1:]}.{kind}"
    if re.fullmatch("0[fd][0-9A-F]+", operand):
        return f"((R){{.u64 = 0x{operand[2:]}}}).{kind}"
    return f"({kind}) ({operand}{'ULL' * bool(re.fullmatch('-?[0-9]+', operand))})"


def _access(name, kinds, operands):
    place, *values = operands if name == "st" else operands[-1:] + operands[:-1]
    base, _, offset = place.strip("[]").partition("+")
    kind, bytes_ = kinds[-1], int(kinds[-1][1:]) // 8 * len(values)
    base = "(u64) parameter" if "param" in kinds else _value(base, "u64")
    code = f"p = at({base} + {offset or 0}, {bytes_}, {int('local' in kinds)});"
    for k, value in enumerate(values):
        cell, wide = f"(({kind} *) p)[{k}]", kind if kind[0] == "f" else kind[0] + "64"
        code += (
            f"{cell} = {_value(value, kind)};"
            if name == "st"
            else f"{_value(value, wide)} = {cell};"
        )
    return code


def _comparison(test, a, b):
    unordered = f"({a} != {a} || {b} != {b})"
    if test in ("nan", "num"):
        return unordered if test == "nan" else "!" + unordered
    ordered = f"({a} < {b} || {a} > {b})" if test[:2] == "ne" else f"{a} {_TESTS[test[:2]]} {b}"
    return f"{ordered} || {unordered}" if test[2:] == "u" else ordered


def _statement(instruction, operands):
    name, *kinds = instruction.split(".")
    if name in ("bra", "ret"):
        return f"goto {operands[0].lstrip('$')};" if name == "bra" else "return;"
    if name in ("ld", "st"):
        return _access(name, kinds, operands)
    kind = result = kinds[-1]
    target, *sources = operands
    values = [_value(source, kind) for source in sources]
    if name == "setp":
        result, formula = "pred", _comparison(kinds[0], *values)
    elif name == "selp":
        formula = f"{_value(sources[2], 'pred')} ? {values[0]} : {values[1]}"
    elif name == "cvt":
        result, formula = kinds[-2], f"rint({values[0]})" if "rni" in kinds else values[0]
        if kind[0] == "f" and result[0] != "f":
            formula = f"whole({formula})"
    elif name in ("shl", "shr"):
        formula = f"{values[0]} {'<<' if name == 'shl' else '>>'} {_value(sources[1], 'u32')}"
    elif name == "fma":
        formula = f"fma{'f' * (kind == 'f32')}({', '.join(values)})"
    elif name == "prmt":
        formula = f"permuted({', '.join(values)})"
    elif name == "not":
        formula = "!~"[kind != "pred"] + values[0]
    else:
        assert "hi" not in kinds, instruction
        if "wide" in kinds:
            result = kind[0] + str(2 * int(kind[1:]))
            values[0], values[2:] = (
                f"({result}) {values[0]}",
                [_value(v, result) for v in sources[2:]],
            )
        formula = _FORMULAS[name].format(*values)
    return f"{_value(target, result)} = {formula};"


def translated(ptx):
    assert ptx.count(".entry") == 1 and ".func" not in ptx
    body = re.sub(r"//.*|\.pragma.*", "", ptx[ptx.index("{") + 1 : ptx.rindex("}")])
    depot, size = re.search(r"(__local_depot\d+)\[(\d+)\]", body).groups()
    registers = sorted(set(re.findall(r"%([a-zA-Z]+\d*)(?![\w.<])", body)))
    lines = [
        "static void run(u32 block, u32 width, u32 thread, char *parameter) {",
        f"static R {', '.join(registers)}; void *p; static _Alignas(16) char {depot}[{size}];",
        f"memset({depot}, 0xff, {size}); low = (u64) {depot}; high = low + {size};",
    ]
    pattern = r"^\$(\w+):|^\s*(?:@(!?)(%p\d+) )?([a-z][\w.]*)\s*([^;]*);"
    for label, negation, guard, instruction, operands in re.findall(pattern, body, re.M):
        if label:
            lines.append(f"{label}:;")
            continue
        code = _statement(instruction, re.findall(r"[^\s,{}]+", operands))
        lines.append(f"if ({negation}{_value(guard, 'pred')}) {{{code}}}" if guard else code)
    return "\n".join([_PRELUDE, *lines, "}", _LAUNCH])


@cache
def _compiled(ptx):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.c").write_text(translated(ptx))
        command = ["cc", "-shared", "-fPIC", "-w", "-fwrapv", "kernel.c", "-o", "kernel.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        return ctypes.CDLL(str(Path(folder, "kernel.so")))


class Driver:
    """Its functions have the real ones' C signatures."""

    def __init__(self):
        self.launches, self.sources = [], []
        word, count = ctypes.c_void_p, ctypes.c_uint
        out, text = ctypes.POINTER(word), ctypes.c_char_p
        for name, function, types in (
            ("cuInit", lambda _: 0, [count]),
            ("cuLibraryLoadData", self._load, [out, text, *[word, word, count] * 2]),
            ("cuLibraryGetKernel", self._kernel, [out, word, text]),
            ("cuLaunchKernel", self._launch, [word, *[count] * 7, word, out, word]),
        ):
            setattr(self, name, ctypes.CFUNCTYPE(ctypes.c_int, *types)(_as_error_code(function)))

    def _load(self, module, ptx, *options):
        _compiled(ptx.decode())
        self.sources.append(ptx.decode())
        module[0] = len(self.sources)

    def _kernel(self, kernel, module, name):
        assert f".entry {name.decode()}(" in self.sources[module - 1]
        kernel[0] = module

    def _launch(self, kernel, blocks, y, z, threads, ty, tz, shared, stream, parameters, extra):
        assert (y, z, ty, tz, shared, extra) == (1, 1, 1, 1, 0, None) and blocks and threads <= 1024
        self.launches.append(stream)
        assert not _compiled(self.sources[kernel - 1]).launch(
            blocks, threads, ctypes.c_void_p(parameters[0])
        )


def _as_error_code(function):
    def guarded(*arguments):
        try:
            function(*arguments)
        except Exception:
            traceback.print_exc()
            return 999
        return 0

    return guarded


_DRIVER = Driver()


@contextmanager
def simulated():
    """One driver serves the whole process, since lpx keeps the kernels that it has loaded."""
    if not shutil.which("cc"):
        missing("a C compiler is needed to run PTX")
    _DRIVER.launches.clear()
    with (
        mock.patch.object(driver, "library", lambda: _DRIVER),
        mock.patch.dict(kernels._passed, clear=True),
    ):
        yield _DRIVER
