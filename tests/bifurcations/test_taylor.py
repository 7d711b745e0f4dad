import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxdyn as jd
from jaxdyn.numerics.bifurcations import taylor
from jaxdyn.numerics.system import System

ORDER = 7
FUNCTIONS = {
    "rational": lambda m, x, p: (p - x**2) / (1 + x**6) - 2 / x + x / p,
    "powers": lambda m, x, p: x**p + x**-2 + p**x + m.sqrt(x) + x**x,
    "exponential": lambda m, x, p: m.exp(-x) * m.log(x) + m.log1p(x) * m.expm1(x),
    "circular": lambda m, x, p: m.sin(x) * m.cos(p * x) + m.tan(x) + m.atan(x),
    "hyperbolic": lambda m, x, p: m.sinh(x) / m.cosh(p * x) + m.tanh(x),
}


def coefficient(function, terms, p):
    program = System(jd.Model(lambda x, p: function(x[0], p.p), {"x": (0, 1)}, {"p": p})).program
    assert taylor.is_supported(program)
    with np.errstate(all="ignore"):
        return taylor.last_coefficient(program, np.reshape(terms, (-1, 1, 1)), np.array([[p]])).item()


def exact(function, terms):
    with mpmath.workdps(40):
        along = lambda t: function(sum(term * t**k for k, term in enumerate(terms)))  # noqa: E731
        return float(mpmath.taylor(along, 0, len(terms) - 1)[-1])


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_seventh_order_agrees_with_mpmath(function):
    terms = [0.7, *np.random.default_rng(0).normal(size=ORDER).tolist()]
    expected = exact(lambda x: function(mpmath, x, 1.3), terms)
    assert coefficient(lambda x, p: function(jnp, x, p), terms, 1.3) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("function", "smooth"),
    [
        (lambda x, p: x**p / (1 + x**p), lambda x: x**2 / (1 + x**2)),
        (lambda x, p: jax.nn.softplus(x), lambda x: mpmath.log(1 + mpmath.exp(x))),
        (lambda x, p: jax.nn.sigmoid(x), lambda x: 1 / (1 + mpmath.exp(-x))),
        (lambda x, p: jnp.where(x < p, jnp.minimum(x, 1) ** 4, 0) + (x > -1) * x, lambda x: x**4 + x),
    ],
    ids=["hill", "softplus", "sigmoid", "pieces"],
)
def test_at_zero(function, smooth):
    terms = [0.0, -0.8, 0.5, 0.3, 0.1]
    assert coefficient(function, terms, 2.0) == pytest.approx(exact(smooth, terms), rel=1e-12)
