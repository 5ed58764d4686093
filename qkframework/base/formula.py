"""Arithmetic in an alloy's composition, for material values. The text is parsed and walked, never executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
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


def names(formula: object) -> set[str]:
    """The variables that a formula mentions."""
    return set(re.findall(r"\b[^\W\d]\w*", formula)) if isinstance(formula, str) else set()


def evaluate(formula: object, x: float, others: Mapping[str, float] | None = None) -> float:
    """The value of a formula made of numbers, x, the names in `others`, brackets and + - * / ^."""
    try:
        if not isinstance(formula, str) or len(formula) > _LONGEST:
            raise SyntaxError
        tree = ast.parse(formula.strip().replace("^", "**").replace("−", "-"), mode="eval")
        return _walk(tree.body, {"x": x, **(others or {})})
    except (SyntaxError, RecursionError, MemoryError):
        expected = f"up to {_LONGEST} characters of numbers, x, brackets and + - * / ^, as in '1.6 + 1.5*x'"
        raise InputError("formula", f"expected {expected}, got {shown(formula)}.") from None
    except (ArithmeticError, ValueError):
        raise InputError("formula", f"{shown(formula)} has no finite value at x = {x:g}.") from None


def _walk(node: ast.expr, variables: Mapping[str, float]) -> float:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name) if name in variables:
            return variables[name]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_walk(operand, variables))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_walk(left, variables), _walk(right, variables))
    raise SyntaxError
