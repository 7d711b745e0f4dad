"""Taylor-mode differentiation of a model's scalar program, in NumPy.

Normal forms need up to seven derivatives at a few points. Nested `jax.jvp` takes seconds to trace
and compile for those, and `jax.experimental.jet` lacks common functions. This compiles nothing.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from jaxdyn.numerics.program import Program, Step


class Series:
    """A power series in t, cut after its last coefficient. Anything else is a constant."""

    __array_ufunc__ = None  # so that `array * series` comes here

    def __init__(self, terms: list[Any]) -> None:
        self.terms = terms

    def __add__(self, other: Any) -> "Series":
        return Series(list(map(operator.add, self.terms, _terms(other, len(self.terms)))))

    def __neg__(self) -> "Series":
        return Series([-term for term in self.terms])

    def __sub__(self, other: Any) -> "Series":
        return self + -other

    def __rsub__(self, other: Any) -> "Series":
        return -self + other

    def __mul__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return Series([term * other for term in self.terms])
        return Series([_dot(self.terms, other.terms[k::-1]) for k in range(len(self.terms))])

    def __truediv__(self, other: Any) -> "Series":
        return other.__rtruediv__(self) if isinstance(other, Series) else self * (1 / other)

    def __rtruediv__(self, other: Any) -> "Series":
        quotient: list[Any] = []
        for term in _terms(other, len(self.terms)):
            quotient.append((term - _dot(self.terms[1:], quotient[::-1])) / self.terms[0])
        return Series(quotient)

    __radd__, __rmul__ = __add__, __mul__


def is_supported(program: Program | None) -> bool:
    return program is not None and all(str(step.primitive) in _KNOWN for step in program.steps)


def last_coefficient(program: Program, curve: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The coefficient of t^k in the field along ``sum(curve[j] * t**j for j in 0..k)``, lane last."""
    states = [Series(list(terms)) for terms in curve.swapaxes(0, 1)]
    rates = program.evaluate([*states, *p, np.float64(0)], _apply)
    return np.array([np.broadcast_to(_terms(rate, len(curve))[-1], curve.shape[2:]) for rate in rates])


def _terms(value: Any, length: int) -> list[Any]:
    return value.terms if isinstance(value, Series) else [value, *[0.0] * (length - 1)]


def _dot(left: list[Any], right: list[Any]) -> Any:
    return sum(map(operator.mul, left, right))


def _smooth(name: str, u: Any) -> Any:
    """A function of `_SMOOTH`, from y' = slope(u, y) u'."""
    value, slope = _SMOOTH[name]
    if not isinstance(u, Series):
        return value(u)
    terms = [value(u.terms[0])]
    rates = [k * term for k, term in enumerate(u.terms)][1:]
    for k in range(1, len(u.terms)):
        terms.append(_dot(rates, slope(Series(u.terms[:k]), Series(terms)).terms[::-1]) / k)
    return Series(terms)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Series):
        return _smooth("exp", exponent * _smooth("log", base))
    if not isinstance(base, Series):
        return np.float_power(base, exponent)
    # The binomial series, because a recurrence would divide by a base of 0.
    rest = Series([0.0, *base.terms[1:]])
    total, monomial, binomial = rest * 0.0 + np.float_power(base.terms[0], exponent), rest, 1.0
    for k in range(1, len(base.terms)):
        binomial = binomial * (exponent - k + 1) / k
        factor = np.where(binomial == 0, 0.0, binomial * np.float_power(base.terms[0], exponent - k))
        total += Series([np.where(term == 0, 0.0, factor * term) for term in monomial.terms])
        monomial *= rest
    return total


def _select(which: Any, *cases: Any) -> Any:
    lengths = [len(case.terms) for case in cases if isinstance(case, Series)]
    index = np.asarray(which, int)
    if not lengths:
        return np.choose(index, cases)
    columns = zip(*(_terms(case, lengths[0]) for case in cases), strict=True)
    return Series([np.choose(index, column) for column in columns])


def _is_negative(value: Any) -> Any:
    """For small t > 0: so a smooth function written with abs or max, such as softplus, is right at 0."""
    terms = value.terms if isinstance(value, Series) else [value]
    return reduce(lambda leading, term: np.where(leading == 0, term, leading), terms) < 0


_SMOOTH: dict[str, tuple[Callable[[Any], Any], Callable[[Series, Series], Series]]] = {
    "exp": (np.exp, lambda u, y: y),
    "expm1": (np.expm1, lambda u, y: _smooth("exp", u)),
    "log": (np.log, lambda u, y: 1 / u),
    "log1p": (np.log1p, lambda u, y: 1 / (1 + u)),
    "logistic": (lambda u: 1 / (1 + np.exp(-u)), lambda u, y: y * (1 - y)),
    "sin": (np.sin, lambda u, y: _smooth("cos", u)),
    "cos": (np.cos, lambda u, y: -_smooth("sin", u)),
    "tan": (np.tan, lambda u, y: 1 + y * y),
    "atan": (np.arctan, lambda u, y: 1 / (1 + u * u)),
    "sinh": (np.sinh, lambda u, y: _smooth("cosh", u)),
    "cosh": (np.cosh, lambda u, y: _smooth("sinh", u)),
    "tanh": (np.tanh, lambda u, y: 1 - y * y),
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg")},
    "div": operator.truediv,
    "square": lambda u: u * u,
    "pow": _power,
    "sqrt": lambda u: _power(u, 0.5),
    "rsqrt": lambda u: _power(u, -0.5),
    "abs": lambda u: _select(_is_negative(u), u, -u),
    "max": lambda u, v: _select(_is_negative(u - v), u, v),
    "min": lambda u, v: _select(_is_negative(v - u), u, v),
    "select_n": _select,
}
_PIECEWISE_CONSTANT: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")},
    "and": operator.and_,
    "or": operator.or_,
    "not": np.invert,
    "sign": np.sign,
    "is_finite": np.isfinite,
}
_KNOWN = {*_SMOOTH, *_ARITHMETIC, *_PIECEWISE_CONSTANT, "integer_pow", "convert_element_type"}


def _apply(step: Step, operands: list[Any]) -> Any:
    name, first = str(step.primitive), operands[0]
    if name in _ARITHMETIC:
        return _ARITHMETIC[name](*operands)
    if name in _SMOOTH:
        return _smooth(name, first)
    if name == "integer_pow":
        exponent = step.params["y"]
        return reduce(operator.mul, [first] * exponent) if 0 < exponent < 5 else _power(first, exponent)
    values = [_terms(operand, 1)[0] for operand in operands]
    if name in _PIECEWISE_CONSTANT:
        return _PIECEWISE_CONSTANT[name](*values)
    is_real = isinstance(first, Series) and step.dtype.kind == "f"
    return first if is_real else np.asarray(values[0]).astype(step.dtype)
