"""Links expressions, and the definitions and functions they use, into a flat list of steps."""

import functools
import graphlib
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from jaxdyn.errors import InputError, unknown_name
from jaxdyn.io.expressions.operations import ALIASES, CONSTANTS, OPERATIONS, VARIADIC, apply, as_real
from jaxdyn.io.expressions.syntax import Call, Postfix
from jaxdyn.io.text import located

MAX_TERMS = 200_000
MAX_CALL_DEPTH = 32

#: An input's name, a constant, or an operation with the positions of its operands.
Step = str | float | tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class Expression:
    """An expression, with its place for messages. With `arguments` it is a function's body."""

    postfix: Postfix
    place: str
    arguments: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Formulas:
    """Several values as functions of named inputs. It is plain data, so it pickles."""

    steps: Mapping[int, Step]
    outputs: tuple[int, ...]

    @property
    def inputs(self) -> list[str]:
        """The inputs on which the values depend."""
        return [step for step in self.steps.values() if isinstance(step, str)]

    def evaluate(self, inputs: Mapping[str, Any], xp: ModuleType = np) -> list[Any]:
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for position, step in self.steps.items():
                if isinstance(step, tuple):
                    values[position] = apply(step[0], xp, [values[operand] for operand in step[1]])
                else:
                    values[position] = inputs[step] if isinstance(step, str) else step
        return [as_real(xp, values[output]) for output in self.outputs]


def alike(name: str) -> str:
    """One form for names that look the same, such as the two µ, or κ₁ and κ1."""
    return unicodedata.normalize("NFKC", name)


class Linker:
    """Resolves names against `inputs` and `definitions`, which may come in any order.

    Functions are written out, constants are folded, and equal steps are shared. Names with the same
    `key` are one name. Declared names hide the built-in constants and functions.
    """

    def __init__(
        self,
        inputs: Iterable[str] = (),
        definitions: Mapping[str, Expression] | None = None,
        key: Callable[[str], str] = alike,
    ) -> None:
        inputs, definitions = list(inputs), definitions or {}
        self._key = key
        self._declared: dict[str, str] = {}
        for name in (*inputs, *definitions):
            if key(name) in self._declared:
                raise InputError(f"{name!r} is declared twice. Give each quantity a name of its own.")
            self._declared[key(name)] = name
        self._steps: list[Step] = []
        self._positions: dict[Any, int] = {}
        self._terms = 0
        self._values = {name: self._step(value) for name, value in CONSTANTS.items()}
        self._values |= {key(name): self._step(name) for name in inputs}
        self._functions: dict[str, Expression] = {}
        self._define({key(name): expression for name, expression in definitions.items()})

    def link(self, expressions: Iterable[Expression]) -> Formulas:
        outputs = tuple(self._located(expression) for expression in expressions)
        needed, pending = set(), list(outputs)
        while pending:
            if (position := pending.pop()) not in needed:
                needed.add(position)
                if isinstance(step := self._steps[position], tuple):
                    pending += step[1]
        return Formulas({position: self._steps[position] for position in sorted(needed)}, outputs)

    def _define(self, definitions: Mapping[str, Expression]) -> None:
        uses = {name: self._uses(expression, definitions) for name, expression in definitions.items()}
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = [self._declared[name] for name in reversed(error.args[1])]
            raise InputError(
                f"{definitions[error.args[1][0]].place}: {circle[0]!r} is defined in terms of itself "
                f"({' -> '.join(circle[:10])}). Recursive definitions and functions are not allowed."
            ) from None
        for name in order:
            if definitions[name].arguments is None:
                self._values[name] = self._located(definitions[name])
            else:
                self._functions[name] = definitions[name]

    def _uses(self, expression: Expression, definitions: Mapping[str, Expression]) -> list[str]:
        arguments = set(map(self._key, expression.arguments or ()))
        values = {self._key(term) for term in expression.postfix if isinstance(term, str)} - arguments
        called = {self._key(term.name) for term in expression.postfix if isinstance(term, Call)}
        return [
            name
            for name in sorted(values | called)
            if name in definitions and name in (values if definitions[name].arguments is None else called)
        ]

    def _located(self, expression: Expression) -> int:
        with located(expression.place):
            return self._walk(expression.postfix, {}, 0)

    def _walk(self, postfix: Postfix, arguments: Mapping[str, int], depth: int) -> int:
        self._terms += len(postfix)
        if self._terms > MAX_TERMS:
            raise InputError(f"Written out, the model has more than the limit of {MAX_TERMS:,} terms.")
        stack: list[int] = []
        for term in postfix:
            if isinstance(term, Call):
                first = len(stack) - term.arity
                stack[first:] = [self._call(term.name, stack[first:], depth)]
            else:
                stack.append(self._value(term, arguments) if isinstance(term, str) else self._step(term))
        return stack[0]

    def _value(self, name: str, arguments: Mapping[str, int]) -> int:
        key = self._key(name)
        if key in arguments or key in self._values:
            return arguments[key] if key in arguments else self._values[key]
        if key in self._declared:
            raise InputError(f"{name!r} is a function. Give it its arguments in brackets.")
        if name == "e":
            raise InputError("Unknown name 'e'. Declare it, or write exp(x) for a power of Euler's number.")
        raise unknown_name("name", name, [*self._declared.values(), "pi"])

    def _call(self, name: str, operands: Sequence[int], depth: int) -> int:
        key = self._key(name)
        if function := self._functions.get(key):
            names = [self._key(argument) for argument in function.arguments or ()]
            _require_arity(name, len(names), operands)
            if depth >= MAX_CALL_DEPTH:
                raise InputError(f"Functions are nested deeper than the limit of {MAX_CALL_DEPTH} calls.")
            with located(function.place if depth == 0 else name):
                return self._walk(function.postfix, dict(zip(names, operands, strict=True)), depth + 1)
        operation = ALIASES.get(key, key)
        if operation not in OPERATIONS:
            if key in self._values:
                raise InputError(f"{name!r} is not a function. For a product, write {name}*(...).")
            raise unknown_name("function", name, [*self._functions, *filter(str.isalnum, OPERATIONS)])
        if operation in VARIADIC and len(operands) > 2:
            return functools.reduce(lambda left, right: self._apply(operation, (left, right)), operands)
        _require_arity(name, OPERATIONS[operation].arity, operands)
        return self._apply(operation, tuple(operands))

    def _apply(self, operation: str, operands: tuple[int, ...]) -> int:
        steps = [self._steps[operand] for operand in operands]
        if all(isinstance(step, float) for step in steps):
            with np.errstate(all="ignore"):
                return self._step(float(apply(operation, np, steps)))
        return self._step((operation, operands))

    def _step(self, step: Step) -> int:
        # The text tells 0.0 from -0.0, and finds NaN equal to itself.
        position = self._positions.setdefault(repr(step), len(self._steps))
        if position == len(self._steps):
            self._steps.append(step)
        return position


def _require_arity(name: str, arity: int, operands: Sequence[int]) -> None:
    if len(operands) != arity:
        raise InputError(f"{name!r} takes {arity} argument{'s' * (arity != 1)}, not {len(operands)}.")
