"""Translate plain loops in Python to LLVM. `language.py` has what they may use.

A variable keeps the type of its first value. Integers have 64 bits, and divide towards zero.
"""

import ast
import inspect
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np

from lpx._fused import language
from lpx._fused.language import Floats, Ints, is_record, words_in
from lpx._fused.lower.ir import Function, Module, Value

_TYPES = {int: "i64", float: "REAL", bool: "i1", type(None): "void"}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_OF_INTEGERS = {ast.FloorDiv: "sdiv", ast.Mod: "srem", ast.BitXor: "xor"}
_ORDERS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_EQUALITIES = {ast.Eq: ("eq", "oeq"), ast.NotEq: ("ne", "une")}
_ARRAYS: dict[Any, Any] = {language.ints: Ints, language.floats: Floats}
# Fields, integer arrays and float arrays never overlap. Most loops are too short to unroll.
_FIELD, _INTEGER, _FLOAT, _PLAIN, _WIDE = "!2", "!4", "!6", "!7", "!8, !9, !11"
_METADATA = """!0 = !{!"loops"}
!1 = !{!"field", !0}
!2 = !{!1, !1, i64 0}
!3 = !{!"integer", !0}
!4 = !{!3, !3, i64 0}
!5 = !{!"float", !0}
!6 = !{!5, !5, i64 0}
!7 = !{!"llvm.loop.disable_nonforced"}
!8 = !{!"llvm.loop.vectorize.enable", i1 true}
!9 = !{!"llvm.loop.interleave.count", i32 1}
!10 = distinct !{}
!11 = !{!"llvm.loop.parallel_accesses", !10}
declare REAL @llvm.fabs.fBITS(REAL)"""


class _Typed(NamedTuple):
    value: Value
    kind: Any

    def __str__(self) -> str:
        return f"{_llvm(self.kind)} {self.value}"


class _Place(NamedTuple):
    pointer: Value
    kind: Any
    memory: str | None


def _llvm(kind: Any) -> str:
    return _TYPES.get(kind, "ptr")


class Library:
    """The exported functions, under their own names, and all that they call."""

    def __init__(self, exported: Sequence[Callable[..., Any]], dtype: Any) -> None:
        self.module, self._exported = Module(np.dtype(dtype), 1), exported
        self._names: dict[Any, str] = {}
        self._loops = 11
        self.module.add(_METADATA)
        for function in exported:
            self.name_of(function)

    def text(self) -> str:
        module = self.module
        return module.text().replace("REAL", module.scalar).replace("BITS", str(module.bits))

    def name_of(self, function: Callable[..., Any]) -> str:
        if function not in self._names:
            exported = function in self._exported
            self._names[function] = f"@{function.__name__}" + f".{len(self._names)}" * (
                not exported
            )
            _Body(self, function).define("" if exported else "internal", self._names[function])
        return self._names[function]

    def loop_mark(self, hints: str) -> str:
        self._loops += 1
        self.module.add(f"!{self._loops} = distinct !{{!{self._loops}, {hints}}}")
        return f"!llvm.loop !{self._loops}"


class _Body:
    def __init__(self, library: Library, function: Callable[..., Any]) -> None:
        self._library, self._function, self._hints = library, function, get_type_hints(function)
        self._result = self._hints.pop("return")
        self._f = Function(library.module, list(map(_llvm, self._hints.values())))
        self._variables: dict[str, _Place] = {}
        # For each enclosing loop, where `continue` and `break` go, and whether it is wide.
        self._loops: list[tuple[str, str, bool]] = []

    def define(self, linkage: str, name: str) -> None:
        f, (tree,) = self._f, ast.parse(inspect.getsource(self._function)).body
        for (variable, kind), value in zip(self._hints.items(), f.parameters, strict=True):
            self._assign(ast.Name(variable), _Typed(value, kind))
        assert isinstance(tree, ast.FunctionDef)
        self._statements(tree.body[bool(ast.get_docstring(tree)) :])
        kind = _llvm(self._result)
        # Copies of a function with several loops would only slow the compiler.
        loops = sum(isinstance(node, ast.For | ast.While) for node in ast.walk(tree))
        result = kind if kind == "void" else f"{kind} poison"
        f.finish(f"{linkage} {kind} {name}", result, "noinline " * (loops > 1))

    def _refuse(self, node: ast.AST, reason: str = "is not supported") -> TypeError:
        return TypeError(f"in {self._function.__name__}, `{ast.unparse(node)}` {reason}")

    def _jump(self, label: str, then: str | None = None, mark: str = "") -> None:
        self._f.do(f"br label %{label}" + f", {mark}" * bool(mark))
        self._f.begin(then or self._f.label())

    def _branch(self, test: _Typed, otherwise: str) -> None:
        taken = self._f.label()
        self._f.do(f"br i1 {test.value}, label %{taken}, label %{otherwise}")
        self._f.begin(taken)

    def _statements(self, statements: list[ast.stmt]) -> None:
        f = self._f
        for statement in statements:
            match statement:
                case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                    for pair in zip(targets, list(map(self._value, values)), strict=True):
                        self._assign(*pair)
                case ast.Assign(targets, value):
                    found = self._value(value)
                    for target in targets:
                        self._assign(target, found)
                case ast.AugAssign(target, op, value):
                    self._assign(target, self._value(ast.BinOp(target, op, value)))
                case ast.If(test, body, orelse):
                    otherwise, end = f.label(), f.label()
                    self._branch(self._value(test), otherwise)
                    self._statements(body)
                    self._jump(end, otherwise)
                    self._statements(orelse)
                    self._jump(end, end)
                case ast.While(test, body, []):
                    self._loop(lambda test=test: self._value(test), body, None, False)  # type: ignore[misc]
                case ast.For(target, ast.Call(kind, limits), body, []):
                    self._for(target, self._global(kind) is language.wide_range, limits, body)
                case ast.Continue() | ast.Break():
                    again, end, _ = self._loops[-1]
                    self._jump(end if isinstance(statement, ast.Break) else again)
                case ast.Return(result):
                    f.do(f"ret {self._value(result) if result else 'void'}")
                    f.begin(f.label())
                case ast.Expr(ast.Call() as call):
                    self._value(call)
                case _:
                    raise self._refuse(statement)

    def _loop(
        self,
        test: Callable[[], _Typed],
        body: list[ast.stmt],
        advance: Callable[[], None] | None,
        wide: bool,
    ) -> None:
        head, again, end = (self._f.label() for _ in range(3))
        self._jump(head, head)
        self._branch(test(), end)
        self._loops.append((again, end, wide))
        self._statements(body)
        self._loops.pop()
        self._jump(again, again)
        if advance:
            advance()
        self._jump(head, end, self._library.loop_mark(_WIDE if wide else _PLAIN))

    def _for(
        self, name: ast.expr, wide: bool, limits: list[ast.expr], body: list[ast.stmt]
    ) -> None:
        f, step = (
            self._f,
            eval(ast.unparse(limits[2]), self._function.__globals__) if len(limits) == 3 else 1,
        )
        start, stop = [_Typed("0", int), *map(self._value, limits[:2])][-2:]
        counter = self._variable(int)
        self._store(counter, start)

        def test() -> _Typed:
            self._assign(name, index := self._load(counter))
            return self._compare(ast.Lt() if step > 0 else ast.Gt(), index, stop)

        def advance() -> None:
            self._store(counter, _Typed(f.value(f"add nsw {self._load(counter)}, {step}"), int))

        self._loop(test, body, advance, wide)

    def _variable(self, kind: Any) -> _Place:
        return _Place(self._f.local(_llvm(kind)), kind, None)

    def _assign(self, target: ast.expr, value: _Typed) -> None:
        if isinstance(target, ast.Name) and target.id not in self._variables:
            self._variables[target.id] = self._variable(value.kind)
        if (place := self._place(target)).kind != value.kind:
            raise self._refuse(target, f"is {place.kind}, and cannot take {value.kind}")
        self._store(place, value)

    def _place(self, node: ast.expr) -> _Place:
        f = self._f
        match node:
            case ast.Name(name):
                return self._variables[name]
            case ast.Attribute(value, name):
                record = self._value(value)
                kinds = get_type_hints(record.kind)
                before = sum(map(words_in, list(kinds.values())[: list(kinds).index(name)]))
                return _Place(f.offset(record.value, before, "i64"), kinds[name], _FIELD)
            case ast.Subscript(value, index):
                array, at = self._value(value), self._value(index).value
                if array.kind is Ints:
                    return _Place(f.offset(array.value, at, "i32"), int, _INTEGER)
                if array.kind is Floats:
                    return _Place(f.offset(array.value, at, "REAL"), float, _FLOAT)
                (kind,) = get_args(array.kind)
                return _Place(f.offset(array.value, at, f"[{words_in(kind)} x i64]"), kind, _FIELD)
        raise self._refuse(node)

    def _tag(self, place: _Place) -> str:
        tag = f", !tbaa {place.memory}" if place.memory else ""
        return tag + ", !llvm.access.group !10" * self._is_wide

    @property
    def _is_wide(self) -> bool:
        return bool(self._loops) and self._loops[-1][2]

    def _load(self, place: _Place) -> _Typed:
        if place.memory and is_record(place.kind):
            return _Typed(place.pointer, place.kind)
        f, narrow = self._f, place.memory == _INTEGER
        tag = self._tag(place)
        value = f.value(f"load {'i32' if narrow else _llvm(place.kind)}, ptr {place.pointer}{tag}")
        return _Typed(f.value(f"sext i32 {value} to i64") if narrow else value, place.kind)

    def _store(self, place: _Place, value: _Typed) -> None:
        f, tag = self._f, self._tag(place)
        stored = f"i32 {f.value(f'trunc {value} to i32')}" if place.memory == _INTEGER else value
        f.do(f"store {stored}, ptr {place.pointer}{tag}")

    def _global(self, node: ast.expr) -> Any:
        """A function, a record's class or a constant. None for anything that varies."""
        root = node.value if isinstance(node, ast.Attribute) else node
        if not isinstance(root, ast.Name | ast.Constant):
            return None
        if isinstance(root, ast.Name) and root.id in self._variables:
            return None
        return eval(ast.unparse(node), self._function.__globals__)

    def _value(self, node: ast.expr) -> _Typed:
        f = self._f
        if (constant := self._global(node)) is not None:
            is_float = isinstance(constant, float)
            text = f.module.constant(constant) if is_float else str(int(constant))
            return _Typed(text, type(constant))
        match node:
            case ast.BinOp(left, op, right):
                return self._arithmetic(node, type(op), self._value(left), self._value(right))
            case ast.UnaryOp(ast.Not(), operand):
                return _Typed(f.value(f"xor {self._value(operand)}, true"), bool)
            case ast.UnaryOp(ast.USub(), operand):
                own = self._value(operand)
                negated = f"fneg {own}" if own.kind is float else f"sub i64 0, {own.value}"
                return _Typed(f.value(negated), own.kind)
            case ast.Compare(left, [order], [right]):
                first, second = self._value(left), self._value(right)
                if first.kind is not second.kind:
                    raise self._refuse(node, "mixes types")
                return self._compare(order, first, second)
            case ast.Compare(left, orders, others):
                pairs = zip(orders, pairwise([left, *others]), strict=True)
                each: list[ast.expr] = [ast.Compare(a, [op], [b]) for op, (a, b) in pairs]
                return self._value(ast.BoolOp(ast.And(), each))
            case ast.BoolOp(joint, [test, *rest]):
                later = ast.BoolOp(joint, rest) if len(rest) > 1 else rest[0]
                if isinstance(joint, ast.And):
                    return self._value(ast.IfExp(test, later, ast.Constant(False)))
                return self._value(ast.IfExp(test, ast.Constant(True), later))
            case ast.IfExp(test, chosen, other):
                otherwise, end = f.label(), f.label()
                self._branch(self._value(test), otherwise)
                first = self._value(chosen)
                self._store(result := self._variable(first.kind), first)
                self._jump(end, otherwise)
                self._store(result, self._value(other))
                self._jump(end, end)
                return self._load(result)
            case ast.Call(callee, arguments, []):
                return self._call(node, self._global(callee), arguments)
        return self._load(self._place(node))

    def _arithmetic(self, node: ast.expr, op: Any, first: _Typed, second: _Typed) -> _Typed:
        if first.kind is not second.kind:
            raise self._refuse(node, "mixes types")
        if first.kind is int:
            name = _OF_INTEGERS.get(op) or f"{_ARITHMETIC[op]} nsw"
        else:
            name = f"f{_ARITHMETIC[op]} contract" + " reassoc" * self._is_wide
        return _Typed(self._f.value(f"{name} {first}, {second.value}"), first.kind)

    def _compare(self, op: ast.cmpop, first: _Typed, second: _Typed) -> _Typed:
        is_float, kind = first.kind is float, type(op)
        test = "so"[is_float] + _ORDERS[kind] if kind in _ORDERS else _EQUALITIES[kind][is_float]
        return _Typed(self._f.value(f"{'if'[is_float]}cmp {test} {first}, {second.value}"), bool)

    def _call(self, node: ast.expr, function: Any, arguments: list[ast.expr]) -> _Typed:
        f = self._f
        if function in _ARRAYS or function is language.records:
            arena, count = map(self._value, arguments[:2])
            item: Any = None if function in _ARRAYS else self._global(arguments[2])
            size = f.times(count.value, 4 if function is language.ints else 8 * words_in(item))
            start = self._invoke(node, language.reserve, [arena, _Typed(str(size), int)])
            return _Typed(f.pointer(start.value), _ARRAYS.get(function) or list[item])
        first, *_ = values = list(map(self._value, arguments))
        if function is language.after:
            return _Typed(f.offset(first.value, values[1].value, "REAL"), Floats)
        if function in (min, max):
            test = self._compare(ast.Lt() if function is min else ast.Gt(), values[1], first)
            return _Typed(f.value(f"select {test}, {values[1]}, {first}"), first.kind)
        if function is abs:
            return _Typed(f.value(f"call REAL @llvm.fabs.fBITS({first})"), float)
        if function in (int, float):
            casts = {bool: ("zext", "uitofp"), int: ("", "sitofp"), float: ("fptosi", "")}
            cast = casts[first.kind][function is float]
            return _Typed(f.value(f"{cast} {first} to {_llvm(function)}"), function)
        return self._invoke(node, function, values)

    def _invoke(self, node: ast.expr, function: Any, values: list[_Typed]) -> _Typed:
        *kinds, result = get_type_hints(function).values()
        if kinds != [value.kind for value in values]:
            raise self._refuse(node, f"needs {kinds}")
        name = self._library.name_of(function)
        call = f"call {_llvm(result)} {name}({', '.join(map(str, values))})"
        if result is type(None):
            self._f.do(call)
            return _Typed("", result)
        return _Typed(self._f.value(call), result)
