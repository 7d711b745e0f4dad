"""Translates libsbml's syntax trees into postfix expressions."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import libsbml

from jaxdyn.errors import InputError
from jaxdyn.io.expressions.formulas import MAX_TERMS, Expression
from jaxdyn.io.expressions.syntax import Call, parse
from jaxdyn.io.sbml.document import place_of, unsupported
from jaxdyn.io.text import located

#: The input that holds time. No SBML identifier can have this name.
TIME = "<time>"


def _by_type(prefix: str, table: Mapping[str, Any]) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{prefix}{name.upper()}"): value for name, value in table.items()}


_COMPOSED = {
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "cot": "1/tan(x)",
    "sech": "1/cosh(x)",
    "csch": "1/sinh(x)",
    "coth": "1/tanh(x)",
    "arcsec": "acos(1/x)",
    "arccsc": "asin(1/x)",
    "arccot": "atan(1/x)",
    "arcsech": "acosh(1/x)",
    "arccsch": "asinh(1/x)",
    "arccoth": "atanh(1/x)",
    "root": "y^(1/x)",
    "log": "log(y)/log(x)",
    "quotient": "sign(x/y)*floor(abs(x/y))",
    "rem": "x - y*sign(x/y)*floor(abs(x/y))",
}
_LOGICAL = {"xor": "not(x) != not(y)", "implies": "not(x) | y"}
#: MathML's functions that are not operations of their own.
LIBRARY = {
    f"<{name}>": Expression(parse(text), name, ("x", "y") if "y" in text else ("x",))
    for name, text in (_COMPOSED | _LOGICAL).items()
}

_SAME_NAME = "abs exp floor ln sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh"
_FUNCTIONS = {
    **_by_type("FUNCTION_", {name: name for name in _SAME_NAME.split()}),
    **_by_type("FUNCTION_", {"ceiling": "ceil", "power": "^"} | {name: f"<{name}>" for name in _COMPOSED}),
    **_by_type("", {"divide": "/", "power": "^", "minus": "-"}),
    **_by_type("LOGICAL_", {"not": "not", "implies": "<implies>"}),
}
# Each takes any number of operands, and has this value when it has none.
_FOLDS = {
    **_by_type("", {"plus": ("+", 0.0), "times": ("*", 1.0)}),
    **_by_type("FUNCTION_", {"min": ("min", math.nan), "max": ("max", math.nan)}),
    **_by_type("LOGICAL_", {"and": ("&", 1.0), "or": ("|", 0.0), "xor": ("<xor>", 0.0)}),
}
_RELATIONS = _by_type(
    "RELATIONAL_", {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
)
_CONSTANTS = {
    **_by_type("CONSTANT_", {"e": math.e, "pi": math.pi, "true": 1.0, "false": 0.0}),
    **_by_type("NAME_", {"time": TIME, "avogadro": 6.02214179e23}),
}


def expression_of(element: Any, owner: Any = None, renamed: Mapping[str, str] | None = None) -> Expression:
    """The formula of an SBML element. `owner` names it in messages, if it has no name itself."""
    place = place_of(element if owner is None else owner)
    with located(place):
        return Expression(_postfix(element.getMath(), renamed or {}), place)


def function_of(definition: Any) -> tuple[str, Expression]:
    """A function definition, under a name that cannot hide an operation."""
    place = place_of(definition)
    arguments = tuple(definition.getArgument(i).getName() or "" for i in range(definition.getNumArguments()))
    with located(place):
        return f"{definition.getId()}()", Expression(_postfix(definition.getBody(), {}), place, arguments)


def _postfix(root: Any, renamed: Mapping[str, str]) -> tuple[Any, ...]:
    if root is None:
        raise InputError("The formula is missing.")
    output, pending = [], [root]
    while pending:
        item = pending.pop()
        if isinstance(item, float | str | Call):
            output.append(renamed.get(item, item) if isinstance(item, str) else item)
        else:
            pending += reversed(_parts(item))
        if len(output) > MAX_TERMS:
            raise InputError(f"Written out, the formula has more than the limit of {MAX_TERMS:,} terms.")
    return tuple(output)


def _parts(node: Any) -> list[Any]:
    """A node in postfix order, as terms and as children that are still to be translated."""
    kind, children = node.getType(), [node.getChild(i) for i in range(node.getNumChildren())]
    if kind in _CONSTANTS:
        return [_CONSTANTS[kind]]
    if node.isNumber():
        return [float(node.getValue())]
    if kind == libsbml.AST_NAME:
        return [node.getName() or ""]
    if kind == libsbml.AST_FUNCTION:
        return [*children, Call(f"{node.getName()}()", len(children))]
    if kind == libsbml.AST_MINUS and len(children) == 1:
        return [*children, Call("unary -", 1)]
    if kind in _FUNCTIONS:
        return [*children, Call(_FUNCTIONS[kind], len(children))]
    if kind in _FOLDS:
        return _folded([[child] for child in children], *_FOLDS[kind])
    if kind in _RELATIONS:
        return _folded(
            [[*pair, Call(_RELATIONS[kind], 2)] for pair in itertools.pairwise(children)], "&", 1.0
        )
    if kind == libsbml.AST_FUNCTION_PIECEWISE:
        pieces = len(children) // 2
        cases = [children[2 * piece + side] for piece in range(pieces) for side in (1, 0)]
        return [*cases, *(children[2 * pieces :] or [math.nan]), *[Call("if", 3)] * pieces]
    if kind == libsbml.AST_FUNCTION_DELAY:
        raise unsupported("Delays")
    name = "rateOf" if kind == libsbml.AST_FUNCTION_RATE_OF else node.getName()
    raise InputError(f"The MathML function {name!r} is not supported.")


def _folded(operands: list[list[Any]], operation: str, empty: float) -> list[Any]:
    first, *others = operands or [[empty]]
    return [*first, *(part for operand in others for part in (*operand, Call(operation, 2)))]
