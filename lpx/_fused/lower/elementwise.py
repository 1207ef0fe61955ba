"""Instructions for elementwise operations and reductions, with NumPy's NaN and infinity."""

import math
from collections.abc import Sequence

import numpy as np

from lpx._fused.lower.ir import Function, Value
from lpx._fused.trace.graph import Node
from lpx._fused.trace.operations import Op

_ARITHMETIC = {Op.ADD: "fadd", Op.SUBTRACT: "fsub", Op.MULTIPLY: "fmul", Op.DIVIDE: "fdiv"}
_PREDICATES = {Op.LESS: "olt", Op.LESS_EQUAL: "ole", Op.EQUAL: "oeq", Op.NOT_EQUAL: "une"}
_BEATS = {Op.MAXIMUM: "ogt", Op.MINIMUM: "olt", Op.MAX: "ogt", Op.MIN: "olt"}
_IDENTITIES = {Op.SUM: 0.0, Op.MAX: -math.inf, Op.MIN: math.inf, Op.ANY: False, Op.ALL: True}
_IDENTITIES[Op.ARGMAX] = -math.inf
# ln 2, split so that the first part times any exponent is exact in either float type.
_LN2_HIGH = 355 / 512
_LN2_LOW = -2.1219444005469058277e-4


def compute(f: Function, node: Node, args: Sequence[Value], position: Value) -> Value:
    module, op = f.module, node.op
    if op in _ARITHMETIC:
        return f.real(_ARITHMETIC[op], *args)
    if op in _PREDICATES:
        return f.compare(_PREDICATES[op], *args)
    match op:
        case Op.CONSTANT:
            return module.constant(node.detail)
        case Op.ARANGE:
            return position
        case Op.LENGTH:
            return f.as_real(f.size(node.detail))
        case Op.COPY:
            return args[0]
        case Op.NEGATIVE:
            return f.value(f"fneg {module.real} {args[0]}")
        case Op.ABS | Op.SQRT:
            return f.intrinsic("fabs" if op == Op.ABS else op, args[0])
        case Op.AND | Op.OR:
            return f.value(f"{op} {module.mask} {args[0]}, {args[1]}")
        case Op.NOT:
            return f.value(f"xor {module.mask} {args[0]}, {module.constant(True)}")
        case Op.WHERE:
            return f.select(args[0], args[1], args[2], module.mask if node.is_mask else module.real)
        case Op.EXP:
            return _exp(f, args[0])
        case Op.LOG:
            return _log(f, args[0])
    # One instruction passes on a NaN in its second operand, so a plain number goes first.
    plain = [arg.op == Op.CONSTANT and not math.isnan(arg.detail) for arg in node.args]
    first, second = args[::-1] if plain[1] else args
    winner = _better(f, op, first, second)
    return winner if any(plain) else f.select(f.compare("uno", first, first), first, winner)


def _better(f: Function, op: Op, first: Value, second: Value) -> Value:
    return f.select(f.compare(_BEATS[op], first, second), first, second)


def neutral(f: Function, node: Node) -> Value:
    """An item that a reduction ignores."""
    return f.module.constant(_IDENTITIES[node.op])


def start_reduction(f: Function, node: Node) -> list[tuple[Value, str]]:
    """The accumulators of a reduction, with their types. Extremes track NaN on the side."""
    module = f.module
    first = (neutral(f, node), module.mask if node.is_mask else module.real)
    if node.op == Op.ARGMAX:
        return [first, (module.constant(0.0), module.real)]
    return [first, (module.constant(False), module.mask)] if node.op in _BEATS else [first]


def combined(f: Function, op: Op, first: Value, second: Value) -> Value:
    return f.real("fadd", first, second) if op == Op.SUM else _better(f, op, first, second)


def continue_reduction(
    f: Function, node: Node, totals: Sequence[Value], item: Value, position: Value
) -> list[Value]:
    if node.is_mask:
        return [
            f.value(f"{'or' if node.op == 'any' else 'and'} {f.module.mask} {totals[0]}, {item}")
        ]
    if node.op == Op.ARGMAX:
        place = f.select(f.compare("ogt", item, totals[0]), position, totals[1])
        return [combined(f, Op.MAX, item, totals[0]), place]
    total = combined(f, node.op, item, totals[0])
    if node.op == Op.SUM:
        return [total]
    module = f.module
    if module.mask_lane == "i1":
        return [total, f.value(f"or {module.mask} {totals[1]}, {f.compare('uno', item, item)}")]
    # A lane of ones is itself a NaN, so one comparison does the work of two.
    seen = f.value(f"bitcast {module.mask} {totals[1]} to {module.real}")
    return [total, f.compare("uno", seen, item)]


def finish_reduction(f: Function, node: Node, totals: Sequence[Value]) -> Value:
    if node.op in _BEATS:
        return f.select(totals[1], f.module.constant(math.nan), totals[0])
    return totals[-1]


def _polynomial(f: Function, x: Value, coefficients: Sequence[float]) -> Value:
    """By Estrin's scheme, whose products do not wait for each other as Horner's do."""
    terms = [f.module.constant(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [f.add_product(low, high, x) for low, high in pairs] + terms[len(terms) // 2 * 2 :]
        x = f.real("fmul", x, x)
    return terms[0]


def _integers(f: Function, op: str, first: Value, second: int) -> Value:
    kind = f"i{f.module.bits}"
    return f.value(f"{op} {f.module.vector(kind)} {first}, {f.module.filled(kind, second)}")


def _exp(f: Function, x: Value) -> Value:
    """2^k e^r with |r| <= ln(2)/2. The C library's exp has no lanes, and GPUs lack it."""
    module, constant, info = f.module, f.module.constant, np.finfo(f.module.dtype)
    integer = module.vector(f"i{module.bits}")
    limit = math.log(2) * (info.maxexp + info.nmant + 2)
    x = _better(f, Op.MINIMUM, constant(limit), x)
    # Underflow is slow on many processors, so results known to vanish are not computed.
    vanishes = f.compare("olt", x, constant(-limit))
    x = f.select(vanishes, constant(0.0), x)
    k = f.intrinsic("rint", f.real("fmul", x, constant(1 / math.log(2))))
    r = f.add_product(f.add_product(x, k, constant(-_LN2_HIGH)), k, constant(-_LN2_LOW))
    result = _polynomial(
        f, r, [1 / math.factorial(n) for n in range(14 if module.bits == 64 else 8)]
    )
    # Two factors, since 2^k alone may be out of range.
    half = f.intrinsic("rint", f.real("fmul", k, constant(0.5)))
    for power in (half, f.real("fsub", k, half)):
        biased = f.real("fadd", power, constant(2.0**info.nmant + info.maxexp - 1))
        bits = _integers(
            f, "shl", f.value(f"bitcast {module.real} {biased} to {integer}"), info.nmant
        )
        result = f.real("fmul", result, f.value(f"bitcast {integer} {bits} to {module.real}"))
    return f.select(vanishes, constant(0.0), result)


def _log(f: Function, x: Value) -> Value:
    """k ln(2) + 2 atanh((v - 1) / (v + 1)), where x = 2^k v and v is within √2 of one."""
    module, constant, info = f.module, f.module.constant, np.finfo(f.module.dtype)
    integer = module.vector(f"i{module.bits}")
    subnormal = f.compare("olt", x, constant(float(info.tiny)))
    normal = f.real("fmul", x, f.select(subnormal, constant(2.0**info.nmant), constant(1.0)))
    bits = f.value(f"bitcast {module.real} {normal} to {integer}")
    origin = int(np.array(math.sqrt(0.5), module.dtype).view(f"i{module.dtype.itemsize}"))
    exponent = _integers(f, "ashr", _integers(f, "sub", bits, origin), info.nmant)
    mantissa = f.value(f"sub {integer} {bits}, {_integers(f, 'shl', exponent, info.nmant)}")
    v = f.value(f"bitcast {integer} {mantissa} to {module.real}")
    k = f.value(f"sitofp {integer} {exponent} to {module.real}")
    k = f.real("fsub", k, f.select(subnormal, constant(float(info.nmant)), constant(0.0)))
    s = f.real("fdiv", f.real("fsub", v, constant(1.0)), f.real("fadd", v, constant(1.0)))
    terms = [2 / (2 * n + 1) for n in range(11 if module.bits == 64 else 5)]
    result = f.real("fmul", s, _polynomial(f, f.real("fmul", s, s), terms))
    result = f.add_product(f.add_product(result, k, constant(_LN2_LOW)), k, constant(_LN2_HIGH))
    result = f.select(f.compare("oeq", x, constant(math.inf)), x, result)
    result = f.select(f.compare("oeq", x, constant(0.0)), constant(-math.inf), result)
    return f.select(f.compare("ult", x, constant(0.0)), constant(math.nan), result)
