"""Runs a scalar program over intervals, together with its derivatives.

The derivatives come from the program's own steps, so a custom derivative rule or a stopped
gradient in the user's function cannot mislead a proof.
"""

import functools
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxdyn.numerics.intervals.arithmetic import (
    Interval,
    add,
    choose,
    enclosing,
    excludes_zero,
    hull,
    is_exactly,
    multiply,
    negate,
)
from jaxdyn.numerics.intervals.rules import CONNECTIVES, MINUS_ONE, ONE, RULES, TESTS, ZERO, power_rule
from jaxdyn.numerics.program import Program, Step

_AS_ON_REALS = {"add", "sub", "mul", "neg", "abs", "min", "max", "clamp", "sign", "select_n"}
_NOTHING = Interval(np.inf, -np.inf)


class Enclosure(NamedTuple):
    """What is known of a function over a box.

    Attributes:
        values: Holds its value at each point where it is defined.
        slopes: Holds its derivative by each input, if it is `continuous`. Zeros are left out.
        continuous: It is surely defined and continuous on the whole box.
        undefined: It is surely defined nowhere in the box.
    """

    values: Interval
    slopes: Mapping[int, Interval]
    continuous: Any = True
    undefined: Any = False


def unsupported_operation(program: Program) -> str | None:
    """The first operation of the program that has no interval form, in words."""
    for step in program.steps:
        name, kind = str(step.primitive), step.dtype.kind
        if kind == "f" and step.dtype != np.float64:
            return f"{step.dtype} arithmetic"
        if name == "convert_element_type":
            source = step.operands[0].dtype
            if kind != "f" and not np.can_cast(source, step.dtype):
                return f"a conversion of {source} to {step.dtype}"
        elif kind in "iu":
            if name not in _AS_ON_REALS:
                return f"{name} of integers"
        elif name not in {*RULES, *TESTS, *CONNECTIVES, "integer_pow", "select_n"}:
            return name
    return None


def enclose(
    program: Program, inputs: Sequence[Interval], n_varied: int = 0, *, keep_ones: bool = False
) -> list[Enclosure]:
    """Enclose the outputs, and their derivatives by the first `n_varied` inputs.

    With `keep_ones`, results such as 1 * x and x / x are exact, at some cost. That shows
    1 - x / K to vanish at x = K.
    """
    seeded = [Enclosure(x, {index: ONE} if index < n_varied else {}) for index, x in enumerate(inputs)]
    return program.evaluate(seeded, _step_keeping_ones if keep_ones else _step, _constant)


def _constant(value: np.generic) -> Enclosure:
    if np.isnan(value):
        return Enclosure(ZERO, {}, continuous=False, undefined=True)
    return Enclosure(Interval(*map(float, enclosing(value))), {})


def _step(step: Step, operands: list[Enclosure]) -> Enclosure:
    name = str(step.primitive)
    if name == "select_n":
        return _selection(*operands)
    if name in CONNECTIVES:
        return _truth(*CONNECTIVES[name](*(operand.values for operand in operands)))
    if name in TESTS:
        return _test(name, operands)
    if name == "mul" and operands[0] is operands[1]:
        name, operands = "square", operands[:1]
    rule = power_rule(step.params["y"]) if name == "integer_pow" else RULES[name]
    arguments = [operand.values for operand in operands]
    values = rule.values(*arguments)
    is_varied = any(operand.slopes for operand in operands)
    return Enclosure(
        values,
        _chain(rule.slopes(values, *arguments), operands) if is_varied else {},
        functools.reduce(operator.and_, (x.continuous for x in operands), rule.continuous(*arguments)),
        functools.reduce(operator.or_, (x.undefined for x in operands), rule.undefined(*arguments)),
    )


def _chain(outer: Sequence[Interval], operands: list[Enclosure]) -> dict[int, Interval]:
    slopes: dict[int, Interval] = {}
    for factor, operand in zip(outer, operands, strict=True):
        for index, inner in operand.slopes.items():
            term = _product(factor, inner)
            slopes[index] = add(slopes[index], term) if index in slopes else term
    return slopes


def _product(x: Interval, y: Interval) -> Interval:
    for unit, other in [(x, y), (y, x)]:
        if unit is ONE or unit is MINUS_ONE:
            return other if unit is ONE else negate(other)
    return multiply(x, y)


def _truth(surely_true: Any, surely_false: Any) -> Enclosure:
    values = Interval(jnp.where(surely_true, 1.0, 0.0), jnp.where(surely_false, 0.0, 1.0))
    return Enclosure(values, {}, surely_true | surely_false)


def _test(name: str, operands: list[Enclosure]) -> Enclosure:
    """A test of what may be NaN can go either way."""
    defined = functools.reduce(operator.and_, (operand.continuous for operand in operands))
    # x != x is how JAX asks for NaN.
    is_reflexive = len(operands) == 2 and operands[0] is operands[1]
    surely_true, surely_false = TESTS[name](*(ZERO if is_reflexive else x.values for x in operands))
    return _truth(surely_true & defined, surely_false & defined)


def _selection(index: Enclosure, *cases: Enclosure) -> Enclosure:
    last = len(cases) - 1
    lower, upper = (jnp.clip(end, 0.0, float(last)) for end in index.values)
    possible = [(lower <= number) & (upper >= number) for number in range(len(cases))]
    has_values = [may & jnp.logical_not(case.undefined) for may, case in zip(possible, cases, strict=True)]
    undefined = ~functools.reduce(operator.or_, has_values)

    def among(intervals: Sequence[Interval]) -> Interval:
        pairs = zip(has_values, intervals, strict=True)
        whole = functools.reduce(hull, (choose(has, interval, _NOTHING) for has, interval in pairs))
        return choose(undefined, ZERO, whole)

    continuous = (~may | case.continuous for may, case in zip(possible, cases, strict=True))
    varied = sorted({number for case in cases for number in case.slopes})
    return Enclosure(
        among([case.values for case in cases]),
        {number: among([case.slopes.get(number, ZERO) for case in cases]) for number in varied},
        functools.reduce(operator.and_, continuous, index.continuous),
        undefined,
    )


def _step_keeping_ones(step: Step, operands: list[Enclosure]) -> Enclosure:
    result = _step(step, operands)
    name, values = str(step.primitive), result.values
    first, last = operands[0].values, operands[-1].values
    if name in ("mul", "div"):
        values = choose(is_exactly(last, 1), first, values)
    if name == "mul":
        values = choose(is_exactly(first, 1), last, values)
    if name == "div":
        values = choose(TESTS["eq"](first, last)[0] & excludes_zero(last), ONE, values)
    if name in ("integer_pow", "square", "pow", "sqrt"):
        values = choose(is_exactly(first, 1), ONE, values)
    return result._replace(values=values)
