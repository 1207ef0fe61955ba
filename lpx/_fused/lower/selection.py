"""Which members a program selects, as code, so that stages can follow each other natively."""

from lpx._fused.lower import elementwise
from lpx._fused.lower.ir import Buffer, Function, Module, Value
from lpx._fused.lower.members import CallersArray
from lpx._fused.trace.graph import Node, Region
from lpx._fused.trace.operations import Op


def define(module: Module, selected: Node, per_member: Region) -> None:
    """`selects(launch, member)`, and `select(launch, count, list)`, which gives how many it lists.

    The results that they read are scalars, and are stored one after another.
    """
    with module.narrowed():
        f = Function(module, ["ptr", "i64"])

        def value(node: Node) -> Value:
            if node.op != Op.INPUT:
                return elementwise.compute(f, node, list(map(value, node.args)), "")
            (start,) = CallersArray(f, node.detail[0], Buffer(""), 0).pointers
            return f.load(Buffer(start), f.parameters[1] if node.region is per_member else 0)

        f.finish("internal i1 @selects", f"i1 {value(selected)}")
    f = Function(module, ["ptr", "i64", "ptr"])
    launch, count, listed = f.parameters
    with f.loop(0, count, carry=["0"], types=["i64"]) as member:
        chosen = f.value(f"call i1 @selects(ptr {launch}, i64 {member.index})")
        f.set_word(member.values[0], listed, member.index)
        member.values = [str(f.plus(member.values[0], f.value(f"zext i1 {chosen} to i64")))]
    f.finish("i64 @select", f"i64 {member.values[0]}")
