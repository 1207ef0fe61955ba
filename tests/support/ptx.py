"""A CUDA driver with no GPU: it translates PTX to C, an instruction at a time, and runs that.

It enforces the real driver's limits. Every access is checked for alignment, every local one for its
bounds, and every global one for a race with another thread of its launch.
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
from typing import NamedTuple
from unittest import mock

from lpx._backends.cuda import driver, self_test, stages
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
static int fault; static u64 low, high, sink[4], this_thread, first_thread = 1;
/* The last thread to touch each word, counted over all launches. Collisions are forgotten. */
static struct { u64 word, thread; int wrote; } seen[1 << 18];
static void *at(u64 address, u64 bytes, int local, int writes, int place) {
    if (address % bytes || !address || (local && (address < low || address + bytes > high)))
        return fault = 1, sink;
    if (address >= low && address < high) return (void *) address;
    u64 word = address / 4, k = word % (1 << 18);
    int known = seen[k].word == word && seen[k].thread >= first_thread;
    if (known && seen[k].thread != this_thread && (writes || seen[k].wrote)) fault = 2;
    seen[k].wrote = writes || (known && seen[k].wrote);
    seen[k].word = word, seen[k].thread = this_thread;
    ACCESS(address, bytes, writes, place);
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
    first_thread = this_thread + 1;
    for (u32 b = 0; b < blocks; b++)
        for (u32 t = 0; t < threads; t++) this_thread++, run(b, blocks, threads, t, parameter);
    return fault;
}
"""
# What a model of the GPU may define, to be told of each access and of each straight run of code.
NO_PROBES = "#define ACCESS(...)\n#define RUN(...)\n"
# An A100's.
RESIDENT_THREADS, MOST_PARAMETER_BYTES, OUT_OF_MEMORY = 221_184, 4096, 2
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
_SPECIAL = {"%ctaid.x": "block", "%nctaid.x": "blocks", "%ntid.x": "width", "%tid.x": "thread"}


def _value(operand, kind):
    if operand in _SPECIAL:
        return _SPECIAL[operand]
    if operand.endswith("_param_0"):
        return "(u64) parameter"
    if operand.startswith("%"):
        return f"{operand[1:]}.{kind}"
    if re.fullmatch("0[fd][0-9A-F]+", operand):
        return f"((R){{.u64 = 0x{operand[2:]}}}).{kind}"
    return f"({kind}) ({operand}{'ULL' * bool(re.fullmatch('-?[0-9]+', operand))})"


def _access(name, kinds, operands, number):
    place, *values = operands if name == "st" else operands[-1:] + operands[:-1]
    base, _, offset = place.strip("[]").partition("+")
    kind, bytes_ = kinds[-1], int(kinds[-1][1:]) // 8 * len(values)
    address = f"{_value(base, 'u64')} + {offset or 0}"
    checks = f"{bytes_}, {int('local' in kinds)}, {int(name == 'st')}, {number}"
    code = f"p = (void *) ({address});" if "param" in kinds else f"p = at({address}, {checks});"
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


def _statement(instruction, operands, number):
    name, *kinds = instruction.split(".")
    if name in ("bra", "ret"):
        return f"goto {operands[0].lstrip('$')};" if name == "bra" else "return;"
    if name in ("ld", "st"):
        return _access(name, kinds, operands, number)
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


def frame_bytes(ptx):
    return int(re.search(r"__local_depot\d+\[(\d+)\]", ptx)[1])


def translated(ptx, probes):
    assert ptx.count(".entry") == 1 and ".func" not in ptx
    body = re.sub(r"//.*|\.pragma.*", "", ptx[ptx.index("{") + 1 : ptx.rindex("}")])
    depot, size = re.search(r"(__local_depot\d+)\[(\d+)\]", body).groups()
    registers = sorted(set(re.findall(r"%([a-zA-Z]+\d*)(?![\w.<])", body)))
    lines = [
        "static void run(u32 block, u32 blocks, u32 width, u32 thread, char *parameter) {",
        f"static R {', '.join(registers)}; void *p; static _Alignas(16) char {depot}[{size}];",
        f"memset({depot}, 0xff, {size}); low = (u64) {depot}; high = low + {size};",
    ]
    pattern = r"^\$(\w+):|^\s*(?:@(!?)(%p\d+) )?([a-z][\w.]*)\s*([^;]*);"
    run = []

    def end_run():
        accesses = sum("= at(" in line for line in run)
        loads = sum("= at(" in line and ", 0, 0, " in line for line in run)
        lines.extend([f"RUN({len(lines)}, {len(run)}, {accesses}, {loads});", *run])
        run.clear()

    for label, negation, guard, instruction, operands in re.findall(pattern, body, re.M):
        if label:
            end_run()
            lines.append(f"{label}:;")
            continue
        code = _statement(instruction, re.findall(r"[^\s,{}]+", operands), len(lines) + len(run))
        run.append(f"if ({negation}{_value(guard, 'pred')}) {{{code}}}" if guard else code)
        if instruction.startswith("bra"):
            end_run()
    end_run()
    return "\n".join([probes, _PRELUDE, *lines, "}", _LAUNCH])


@cache
def compiled(ptx, probes=NO_PROBES):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.c").write_text(translated(ptx, probes))
        command = ["cc", "-shared", "-fPIC", "-w", "-fwrapv", "kernel.c", "-o", "kernel.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        return ctypes.CDLL(str(Path(folder, "kernel.so")))


class Launch(NamedTuple):
    source: str
    blocks: int
    threads: int
    stream: int


class Driver:
    """Its functions have the real ones' C signatures."""

    def __init__(self):
        self.sources = []
        self.reset()
        word, count = ctypes.c_void_p, ctypes.c_uint
        out, whole, text = ctypes.POINTER(word), ctypes.POINTER(ctypes.c_int), ctypes.c_char_p
        for name, function, types in (
            ("cuInit", lambda _: 0, [count]),
            ("cuDriverGetVersion", lambda out: out.__setitem__(0, 12040), [whole]),
            ("cuDeviceGet", lambda out, number: out.__setitem__(0, number), [whole, ctypes.c_int]),
            ("cuDeviceGetName", self._name, [word, ctypes.c_int, ctypes.c_int]),
            (
                "cuDeviceTotalMem_v2",
                lambda out, _: out.__setitem__(0, 1 << 30),
                [ctypes.POINTER(ctypes.c_size_t), ctypes.c_int],
            ),
            ("cuLibraryLoadData", self._load, [out, text, *[word, word, count] * 2]),
            ("cuLibraryGetKernel", self._kernel, [out, word, text]),
            ("cuLaunchKernel", self._launch, [word, *[count] * 7, word, out, word]),
        ):
            setattr(self, name, ctypes.CFUNCTYPE(ctypes.c_int, *types)(_as_error_code(function)))

    def reset(self):
        self.launches, self.free_bytes, self.probes = [], 1 << 30, NO_PROBES

    def _name(self, out, room, device):
        ctypes.memmove(out, b"Stand-in\0"[:room], 9)

    def _load(self, module, ptx, *options):
        (size,) = re.findall(rb"_param_\d\[(\d+)\]", ptx)
        assert int(size) <= MOST_PARAMETER_BYTES
        self.sources.append(ptx.decode())
        module[0] = len(self.sources)

    def _kernel(self, kernel, module, name):
        assert f".entry {name.decode()}(" in self.sources[module - 1]
        kernel[0] = module

    def _launch(self, kernel, blocks, y, z, threads, ty, tz, shared, stream, parameters, extra):
        assert (y, z, ty, tz, shared, extra) == (1, 1, 1, 1, 0, None)
        # A block's 65,536 registers must be enough for threads that take 255 each.
        assert 0 < blocks < 2**31 and 0 < threads <= 256
        source = self.sources[kernel - 1]
        if (frame_bytes(source) + 512) * RESIDENT_THREADS > self.free_bytes:
            return OUT_OF_MEMORY
        self.launches.append(Launch(source, blocks, threads, stream))
        parameter = ctypes.create_string_buffer(ctypes.string_at(parameters[0], 4096))
        fault = compiled(source, self.probes).launch(blocks, threads, parameter)
        assert not fault, ["a bad address", "a race"][fault - 1]

    @property
    def stages(self):
        """Each is a launch of one thread, and then one for the members."""
        assert all(first[1:3] == (1, 1) for first in self.launches[::2])
        return self.launches[1::2]


def _as_error_code(function):
    def guarded(*arguments):
        try:
            return function(*arguments) or 0
        except Exception:
            traceback.print_exc()
            return 999

    return guarded


_DRIVER = Driver()


@contextmanager
def simulated():
    """One driver serves the whole process, since lpx keeps the kernels that it has loaded."""
    if not shutil.which("cc"):
        missing("a C compiler is needed to run PTX")
    _DRIVER.reset()
    with (
        mock.patch.object(driver, "library", lambda: _DRIVER),
        mock.patch.dict(self_test._passed, clear=True),
        mock.patch.object(stages, "_launched", set()),
    ):
        yield _DRIVER
