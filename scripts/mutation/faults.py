"""The faults that a slip of the pen could put into a file: a sign, an inverse, a step too far."""

import ast
import copy
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

_SWAPS: dict[type, type] = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Lt: ast.Gt,
    ast.LtE: ast.GtE,
    ast.Gt: ast.Lt,
    ast.GtE: ast.LtE,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.BitAnd: ast.BitOr,
}
_PAIRS = ("min max", "amin amax", "minimum maximum", "any all", "cummin cummax", "argmin argmax")
_OPPOSITES = {a: b for pair in _PAIRS for a, b in (pair.split(), pair.split()[::-1])}


class Fault(NamedTuple):
    """The node at ``place`` in a walk of the file's tree reads ``new`` for ``old``."""

    file: Path
    line: int
    place: int
    old: str
    new: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line}: {self.old[:90]}  ->  {self.new[:90]}"

    def tree(self) -> ast.Module:
        tree = ast.parse(self.file.read_text("utf-8"))
        target = list(ast.walk(tree))[self.place]
        wrong = next(x for x in _variants(target) if ast.unparse(x) == self.new)

        class Replacer(ast.NodeTransformer):
            def visit(self, node: ast.AST) -> Any:
                return (
                    ast.copy_location(wrong, node) if node is target else self.generic_visit(node)
                )

        return ast.fix_missing_locations(Replacer().visit(tree))


def faults_in(file: Path) -> Iterator[Fault]:
    """In functions' bodies, but for their messages."""
    tree = ast.parse(file.read_text("utf-8"))
    bodies = [x for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) for x in node.body]
    inside = {node for body in bodies for node in ast.walk(body)}
    for node in list(inside):
        if isinstance(node, ast.Raise | ast.Assert | ast.JoinedStr):
            inside -= set(ast.walk(node))
    for place, node in enumerate(ast.walk(tree)):
        for wrong in _variants(node) if node in inside else ():
            yield Fault(file, vars(node)["lineno"], place, ast.unparse(node), ast.unparse(wrong))


def _with(node: ast.AST, **fields: Any) -> ast.AST:
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _variants(node: ast.AST) -> Iterator[ast.AST]:
    match node:
        case ast.BinOp(op=op) | ast.AugAssign(op=op) | ast.BoolOp(op=op) if type(op) in _SWAPS:
            yield _with(node, op=_SWAPS[type(op)]())
        case ast.Compare(ops=[op]) if type(op) in _SWAPS:
            yield _with(node, ops=[_SWAPS[type(op)]()])
        case ast.UnaryOp(op=ast.USub() | ast.Not() | ast.Invert(), operand=operand):
            if not isinstance(operand, ast.Constant):
                yield operand
        case ast.Attribute(attr=name) if name in _OPPOSITES:
            yield _with(node, attr=_OPPOSITES[name])
        case ast.Call(func=ast.Name(id=name)) if name in _OPPOSITES:
            yield _with(node, func=ast.Name(_OPPOSITES[name], ast.Load()))
        case ast.Call(
            func=ast.Attribute(attr="sqrt" | "square" | "abs" | "relu", value=x), args=[]
        ):
            yield x
    match node:
        case ast.BinOp(op=ast.Add() | ast.Sub(), left=left, right=ast.Constant(value=1)):
            yield left
        case ast.Subscript(slice=ast.Slice(lower=None, upper=ast.Name() as end)):
            # A look one step into the future.
            yield _with(node, slice=ast.Slice(upper=ast.BinOp(end, ast.Add(), ast.Constant(1))))
