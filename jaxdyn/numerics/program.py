"""Straight-line scalar programs, with shared subexpressions and constants folded."""

import hashlib
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import Primitive


@dataclass(eq=False, slots=True)
class Step:
    """One scalar: an input (no primitive), or a JAX primitive applied to earlier values."""

    primitive: Primitive | None
    operands: tuple["Value", ...]
    params: Mapping[str, Any]
    dtype: np.dtype


Value = Step | np.generic
Rule = Callable[[Step, list[Any]], Any]


def bind(step: Step, operands: list[Any]) -> Any:
    """Carry out a step in JAX."""
    assert step.primitive is not None
    return step.primitive.bind(*operands, **step.params)


@dataclass(frozen=True)
class Program:
    """The `steps`, in order, that compute `outputs` from `inputs`."""

    inputs: tuple[Step, ...]
    steps: tuple[Step, ...]
    outputs: tuple[Value, ...]

    def evaluate(
        self, inputs: Sequence[Any], rule: Rule = bind, constant: Callable[[Any], Any] = lambda value: value
    ) -> list[Any]:
        """Run it. Another `rule` and `constant` run it in another arithmetic."""
        known = dict(zip(self.inputs, inputs, strict=True))

        def read(value: Value) -> Any:
            return known[value] if isinstance(value, Step) else constant(value)

        for step in self.steps:
            known[step] = rule(step, [read(operand) for operand in step.operands])
        return [read(output) for output in self.outputs]

    def used_inputs(self) -> list[bool]:
        """Whether each input can affect an output."""
        read = [*self.outputs, *(operand for step in self.steps for operand in step.operands)]
        used = {value for value in read if isinstance(value, Step)}
        return [value in used for value in self.inputs]

    def digest(self) -> str:
        """Equal for programs that compute alike, in any process."""

        def describe(step: Step, operands: list[str]) -> str:
            settings = [value for _, value in sorted(step.params.items()) if type(value) is int]
            return hashlib.sha256(f"{step.primitive}{settings}{step.dtype}{operands}".encode()).hexdigest()

        names = [f"input {position}" for position in range(len(self.inputs))]
        outputs = self.evaluate(names, describe, lambda value: repr(value.item()))
        return hashlib.sha256(repr(outputs).encode()).hexdigest()


_COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
# Only what is exact is folded, so that interval arithmetic sees every rounding.
_EXACT = _COMPARISONS | {
    "neg": np.negative,
    "abs": np.abs,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "not": np.invert,
}
_EXACT_ON_SMALL_INTEGERS: dict[str, Any] = {"add": np.add, "sub": np.subtract, "mul": np.multiply}


class Builder:
    """Makes steps, each distinct one once."""

    def __init__(self) -> None:
        self._steps: dict[tuple[Any, ...], Step] = {}

    def apply(self, primitive: Primitive, *operands: Value, dtype: np.dtype, **params: Any) -> Value:
        shorter = self._simplified(primitive.name, operands, params, dtype)
        if shorter is not None:
            return shorter
        identities = [id(v) if isinstance(v, Step) else (v.dtype.char, v.tobytes()) for v in operands]
        commutes = primitive.name in ("add", "mul")
        key = (primitive, dtype, frozenset(identities) if commutes else tuple(identities), *params.items())
        if key not in self._steps:
            self._steps[key] = Step(primitive, operands, params, dtype)
        return self._steps[key]

    def finish(self, inputs: Sequence[Step], outputs: Sequence[Value]) -> Program:
        """The program of the steps that `outputs` need."""
        needed = {value for value in outputs if isinstance(value, Step)}
        for step in reversed(self._steps.values()):
            if step in needed:
                needed.update(value for value in step.operands if isinstance(value, Step))
        return Program(tuple(inputs), tuple(s for s in self._steps.values() if s in needed), tuple(outputs))

    def _simplified(
        self, name: str, operands: tuple[Value, ...], params: Mapping[str, Any], dtype: np.dtype
    ) -> Value | None:
        first, last = operands[0], operands[-1]
        constants = [value for value in operands if not isinstance(value, Step)]
        if name == "convert_element_type" and first.dtype == dtype:
            return first
        if len(constants) == len(operands):
            if name == "convert_element_type":
                return constants[0].astype(dtype)
            if name in _EXACT:
                return _EXACT[name](*constants)
            if name in _EXACT_ON_SMALL_INTEGERS and all(map(_is_small_integer, constants)):
                return _EXACT_ON_SMALL_INTEGERS[name](*constants)
        if name == "select_n":
            if not isinstance(first, Step):
                return operands[1 + int(first.item())]
            if all(_same(case, last) for case in operands[1:]):
                return last
        if name == "integer_pow" and params["y"] in (0, 1):
            return first if params["y"] else dtype.type(1)
        if name == "pow" and _is_small_integer(last) and not isinstance(last, Step):
            return self.apply(lax.integer_pow_p, first, dtype=dtype, y=int(last.item()))
        if not constants:
            return None
        if name in ("and", "or") and dtype.kind == "b":
            other = first if isinstance(first, Step) else last
            return other if bool(constants[0]) == (name == "and") else constants[0]
        # Dropping zeros makes dense Jacobians sparse, and keeps 0 * inf out of the other entries.
        if name in ("mul", "div") and (_is(first, 0) or (name == "mul" and _is(last, 0))):
            return None if name == "div" and _is(last, 0) else dtype.type(0)
        if name in ("add", "sub", "mul", "div") and _is(last, int(name in ("mul", "div"))):
            return first
        if name in ("add", "mul") and _is(first, int(name == "mul")):
            return last
        return None


def _is(value: Value, number: int) -> bool:
    return not isinstance(value, Step) and bool(value == number)


def _same(one: Value, other: Value) -> bool:
    return one is other or (not isinstance(one, Step) and not isinstance(other, Step) and bool(one == other))


def _is_small_integer(value: Value) -> bool:
    return not isinstance(value, Step) and abs(value.item()) < 2**20 and value.item() % 1 == 0
