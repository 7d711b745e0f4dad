"""Parses an expression into postfix order, which later stages walk without recursion."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from jaxdyn.errors import InputError

MAX_LENGTH = 100_000
MAX_DEPTH = 100


class Call(NamedTuple):
    """Applies a function or an operator to the last `arity` values."""

    name: str
    arity: int


#: Numbers and names push a value; calls combine values.
Postfix = tuple[float | str | Call, ...]


@dataclass(frozen=True)
class Grammar:
    """How tightly each operator binds. Those not in `right_to_left` group from the left."""

    precedence: Mapping[str, int]
    negation: int
    right_to_left: tuple[str, ...] = ("^",)
    #: Whether ``if(a)then(b)else(c)`` is the conditional, and ``not`` binds as a minus sign does.
    keywords: bool = False


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
STANDARD = Grammar(
    {"|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5, "^": 7}, negation=6
)

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*"
NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<raised>⁻?[{_RAISED}]+)|(?P<sign>\*\*|[<>=!]=|\S)"
)
# One character for one, so that positions stay true.
_PASTED = str.maketrans("−–‐‑×·⋅∙∗÷∕⁄\u200b\ufeff", "----*****///  ")
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str, grammar: Grammar = STANDARD) -> Postfix:
    """The postfix form of `text`, or an error that gives the place of the fault."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The expression is longer than the limit of {MAX_LENGTH:,} characters. Split it.")
    if not text.strip():
        raise InputError("The expression is empty.")
    return _Parser(text, grammar).whole()


def plain_signs(text: str) -> str:
    """`text` with ASCII in place of typeset signs such as − and ×."""
    return text.translate(_PASTED)


def require_name(name: str) -> None:
    if not re.fullmatch(NAME, name):
        raise InputError(f"{name!r} is not a name. Use letters, digits and _, and start with a letter.")


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(plain_signs(text)):
        if match.lastgroup == "raised":
            exponent = plain_signs(unicodedata.normalize("NFKC", match[0]))
            tokens += [_Token("sign", "^", match.start()), _Token("number", exponent, match.start())]
        else:
            tokens.append(_Token(str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), match.start()))
    return [*tokens, _Token("end", "", len(text.rstrip()))]


class _Parser:
    """Precedence climbing. Only nesting recurses, so a flat sum may be of any length."""

    def __init__(self, text: str, grammar: Grammar) -> None:
        self.text, self.grammar = text, grammar
        self.pending = _tokens(text)[::-1]
        self.output: list[float | str | Call] = []

    @property
    def next(self) -> _Token:
        return self.pending[-1]

    def whole(self) -> Postfix:
        self.expression(0, 0)
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return tuple(self.output)

    def expression(self, floor: int, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self.fault(f"the expression is nested deeper than the limit of {MAX_DEPTH} levels")
        self.operand(depth)
        previous = ""
        while (precedence := self.grammar.precedence.get(self.next.text, -1)) >= floor:
            if previous in COMPARISONS and self.next.text in COMPARISONS:
                raise self.fault("comparisons cannot be chained. Write (a < b) & (b < c)")
            previous = self.pending.pop().text
            self.expression(precedence + (previous not in self.grammar.right_to_left), depth + 1)
            self.output.append(Call(previous, 2))

    def operand(self, depth: int) -> None:
        token = self.next
        if token.text in ("-", "+") or (self.grammar.keywords and token.text.lower() == "not"):
            self.pending.pop()
            self.expression(self.grammar.negation + 1, depth + 1)
            self.output += [Call("unary -" if token.text == "-" else "not", 1)] * (token.text != "+")
        elif token.text == "(":
            self.bracketed(depth)
        elif token.kind == "number":
            if math.isinf(float(token.text)):
                raise self.fault("the number is too large")
            self.output.append(float(self.pending.pop().text))
        elif token.kind != "name":
            raise self.unexpected("a number, a name or '('")
        elif self.pending[-2].text == "(":
            self.call(depth)
        else:
            self.output.append(self.pending.pop().text)

    def call(self, depth: int) -> None:
        name = self.pending.pop().text
        if self.grammar.keywords and name.lower() == "if":
            self.bracketed(depth)
            for keyword in ("then", "else"):
                self.expect(keyword)
                self.bracketed(depth)
            self.output.append(Call("if", 3))
            return
        arity = 0
        while not arity or self.next.text == ",":
            self.pending.pop()
            self.expression(0, depth + 1)
            arity += 1
        self.expect(")")
        self.output.append(Call(name, arity))

    def bracketed(self, depth: int) -> None:
        self.expect("(")
        self.expression(0, depth + 1)
        self.expect(")")

    def expect(self, text: str) -> None:
        if self.next.text.lower() != text:
            raise self.unexpected(repr(text))
        self.pending.pop()

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        found = "the end" if token.kind == "end" else repr(token.text[:30])
        juxtaposed = wanted in ("an operator", "')'") and (
            token.kind in ("name", "number") or token.text == "("
        )
        return self.fault(f"expected {wanted} but found {found}" + ". Write * for a product" * juxtaposed)

    def fault(self, problem: str) -> InputError:
        position = self.next.position
        start = max(position - 40, 0)
        excerpt = "".join(c if c.isprintable() else " " for c in self.text[start : position + 30])
        pointer = " " * (position - start) + "^"
        return InputError(f"Syntax error at character {position + 1}: {problem}.\n  {excerpt}\n  {pointer}")
