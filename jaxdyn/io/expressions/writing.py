"""Builds postfix expressions from parts, and writes them as text."""

from collections.abc import Iterable

from jaxdyn.io.expressions.syntax import COMPARISONS, STANDARD, Call, Postfix, parse

ONE: Postfix = (1.0,)

_TIGHTEST = max(STANDARD.precedence.values()) + 1


def filled(template: str, **parts: Postfix) -> Postfix:
    """The expression `template`, with each of its names replaced by the part of that name."""
    return tuple(
        item for term in parse(template) for item in (parts[term] if isinstance(term, str) else [term])
    )


def times(left: Postfix, right: Postfix) -> Postfix:
    return right if left == ONE else left if right == ONE else (*left, *right, Call("*", 2))


def divided(left: Postfix, right: Postfix) -> Postfix:
    return left if right == ONE else (*left, *right, Call("/", 2))


def signed_sum(terms: Iterable[tuple[float, Postfix]]) -> Postfix:
    """The sum of each number times its expression."""
    total: list[float | str | Call] = []
    for number, expression in terms:
        joint = [Call("-" if number < 0 else "+", 2)] if total else [Call("unary -", 1)] * (number < 0)
        total += [*times((abs(number),), expression), *joint]
    return tuple(total) or (0.0,)


def written(postfix: Postfix) -> str:
    """Text in the standard grammar, with brackets only where they are needed."""
    stack: list[tuple[str, int]] = []
    for term in postfix:
        if isinstance(term, Call):
            first = len(stack) - term.arity
            stack[first:] = [_written_call(term, stack[first:])]
        else:
            text = term if isinstance(term, str) else repr(term).removesuffix(".0")
            stack.append((text, STANDARD.negation if text.startswith("-") else _TIGHTEST))
    return stack[0][0]


def _written_call(call: Call, operands: list[tuple[str, int]]) -> tuple[str, int]:
    def operand(index: int, floor: int) -> str:
        text, precedence = operands[index]
        return text if precedence >= floor else f"({text})"

    if call.name == "unary -":
        return "-" + operand(0, STANDARD.negation + 1), STANDARD.negation
    if call.name not in STANDARD.precedence or call.arity != 2:
        return f"{call.name.strip('<>()')}({', '.join(text for text, _ in operands)})", _TIGHTEST
    level = STANDARD.precedence[call.name]
    sign = call.name if call.name in ("*", "/", "^") else f" {call.name} "
    return operand(0, level + (call.name in ("^", *COMPARISONS))) + sign + operand(1, level + 1), level
