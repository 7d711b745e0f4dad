"""Finds linear conservation laws, in exact arithmetic."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from fractions import Fraction
from typing import Any

from jaxdyn.io.expressions.formulas import Formulas

#: A sparse vector.
Row = dict[Any, Fraction]

# A larger sum or product is kept whole. That can miss a law, but cannot invent one.
_MOST_MONOMIALS = 64
_CONSTANT: frozenset[tuple[int, int]] = frozenset()


def conservation_laws(changes: Mapping[str, Mapping[Hashable, Fraction]]) -> dict[str, Row]:
    """A basis of the combinations of states whose `changes` cancel.

    Each law stands under a state that has weight 1 in it and occurs in no other. Later states are
    preferred for that role, unless another choice gives fewer negative weights.
    """
    laws: dict[str, Row] = {}
    echelon: dict[Hashable, tuple[Row, Row]] = {}
    for name, change in changes.items():
        remainder, weights = _plus({}, change, 1), {name: Fraction(1)}
        for flux, (row, row_weights) in echelon.items():
            if flux in remainder:
                factor = -remainder[flux] / row[flux]
                remainder, weights = _plus(remainder, row, factor), _plus(weights, row_weights, factor)
        if remainder:
            echelon[next(iter(remainder))] = remainder, weights
        else:
            laws[name] = weights
    while better := _with_fewer_negatives(laws):
        laws = better
    return laws


def monomials(formulas: Formulas) -> list[Row]:
    """Each formula as a sum of products, so that ``-b*S*I`` and ``I*S*b`` are seen to cancel."""
    sums: dict[int, Row] = {}
    for position, step in formulas.steps.items():
        expanded = None
        if isinstance(step, float) and math.isfinite(step):
            expanded = _plus({}, {_CONSTANT: Fraction(repr(step))}, 1)
        elif isinstance(step, tuple):
            expanded = _expanded(step[0], *(sums[operand] for operand in step[1]))
        if expanded is None or len(expanded) > _MOST_MONOMIALS or not all(map(_is_modest, expanded.values())):
            expanded = {frozenset({(position, 1)}): Fraction(1)}
        sums[position] = expanded
    return [sums[output] for output in formulas.outputs]


def _expanded(operation: str, *operands: Row) -> Row | None:
    if operation == "unary -":
        return _plus({}, operands[0], -1)
    if operation in ("+", "-"):
        return _plus(operands[0], operands[1], 1 if operation == "+" else -1)
    if operation == "*" and len(operands[0]) * len(operands[1]) <= _MOST_MONOMIALS:
        return _product(*operands)
    if operation == "/" and operands[1]:
        # A divisor is one opaque factor, unless it is a single product.
        divisor = (
            operands[1] if len(operands[1]) == 1 else {frozenset({(frozenset(operands[1].items()), 1)}): 1}
        )
        ((factors, number),) = divisor.items()
        inverse = frozenset((factor, -power) for factor, power in factors)
        return _product(operands[0], {inverse: 1 / Fraction(number)})
    return None


def _product(left: Row, right: Row) -> Row:
    total: Row = {}
    for left_factors, left_number in left.items():
        for right_factors, right_number in right.items():
            powers = Counter(dict(left_factors))
            powers.update(dict(right_factors))
            factors = frozenset(item for item in powers.items() if item[1])
            total = _plus(total, {factors: left_number}, right_number)
    return total


def _is_modest(number: Fraction) -> bool:
    """Repeated squaring would otherwise grow exact numbers without limit."""
    return max(number.numerator.bit_length(), number.denominator.bit_length()) < 512


def _plus(row: Row, other: Mapping[Any, Fraction], factor: Fraction | int) -> Row:
    total = dict(row)
    for key, value in other.items():
        total[key] = total.get(key, 0) + factor * value
        if not total[key]:
            del total[key]
    return total


def _with_fewer_negatives(laws: dict[str, Row]) -> dict[str, Row] | None:
    """The laws after one exchange of an eliminated state, if any exchange lowers the negative weights."""
    negatives = _negatives(laws)
    suspects = {name for law in laws.values() if min(law.values()) < 0 for name in law}
    for eliminated, law in laws.items():
        for name in (name for name in law if name in suspects and name != eliminated):
            pivot = _plus({}, law, 1 / law[name])
            exchanged = {name: pivot} | {
                key: _plus(other, pivot, -other[name]) if name in other else other
                for key, other in laws.items()
                if key != eliminated
            }
            if _negatives(exchanged) < negatives:
                return exchanged
    return None


def _negatives(laws: dict[str, Row]) -> int:
    return sum(weight.numerator < 0 for law in laws.values() for weight in law.values())
