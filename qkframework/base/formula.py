"""Arithmetic in the Mn fraction x, for material values. The text is parsed and walked, never executed."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

from qkframework.base.errors import InputError, shown

_LONGEST = 300
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,  # floats overflow at once, where integers would grind on
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def evaluate(formula: object, x: float) -> float:
    """The value of a formula made of numbers, x, brackets and + - * / ^."""
    try:
        if not isinstance(formula, str) or len(formula) > _LONGEST:
            raise SyntaxError
        return _walk(ast.parse(formula.strip().replace("^", "**").replace("−", "-"), mode="eval").body, x)
    except (SyntaxError, RecursionError, MemoryError):
        expected = f"up to {_LONGEST} characters of numbers, x, brackets and + - * / ^, as in '1.6 + 1.5*x'"
        raise InputError("formula", f"expected {expected}, got {shown(formula)}.") from None
    except (ArithmeticError, ValueError):
        raise InputError("formula", f"{shown(formula)} has no finite value at x = {x:g}.") from None


def _walk(node: ast.expr, x: float) -> float:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id="x"):
            return x
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_walk(operand, x))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_walk(left, x), _walk(right, x))
    raise SyntaxError
