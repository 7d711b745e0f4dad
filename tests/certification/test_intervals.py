"""Every operation's compiled enclosure holds the true values and slopes, by mpmath."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

from jaxdyn.engine.kernel import Kernel
from jaxdyn.numerics.intervals import elementary
from jaxdyn.numerics.intervals.arithmetic import Interval, enclosing
from jaxdyn.numerics.intervals.evaluation import enclose, unsupported_operation
from jaxdyn.numerics.lanes import over_lanes
from jaxdyn.numerics.scalarize import scalarize

LANES = 320
LARGEST = np.finfo(float).max
SIZES = [0, 5e-324, 2e-308, 2.3e-308, 1e-300, 1e-160, 1e-17, 1e-9, 0.5, 1 - 2**-53, 1, 1 + 2**-52]
SIZES += [math.pi / 2, 2, 3, math.pi, 19.5, 709.7, 709.9, 745.2, 1e15, 2.0**53, 1e154, 1e300, LARGEST]
SPECIAL = np.array([*SIZES, *np.negative(SIZES)])


def power(x, y):
    if x and abs(y * mp.log(abs(x))) > 1e4:
        # Far past overflow or underflow, where only the sign matters.
        return mp.sign(x) ** int(y % 2) * exp(y * mp.log(abs(x))) if x > 0 or y == int(y) else None
    return x**y


def exp(x):
    return mp.exp(min(max(x, -(10**4)), 10**4))


def moderate(function, limit=10**4):
    return lambda x: function(min(max(x, -limit), limit))


# Exact sums of float64 values, since the ends of an enclosure may be exact too.
def total(x, y):
    return mp.fadd(x, y, exact=True)


UNARY = {
    "neg": (lambda x: -x, lambda x: -x),
    "abs": (jnp.abs, abs),
    "square": (jnp.square, lambda x: x**2),
    "own_product": (lambda x: x * x, lambda x: x**2),
    "cube": (lambda x: x**3, lambda x: x**3),
    "tenth_power": (lambda x: x**10, lambda x: x**10),
    "inverse": (lambda x: x**-1, lambda x: 1 / x),
    "inverse_square": (lambda x: x**-2.0, lambda x: x**-2),
    "real_power": (lambda x: x**2.5, lambda x: x**2.5),
    "constants": (lambda x: (x + 0.1 + 0.2) / 3 * 1e-310, lambda x: total(total(x, 0.1), 0.2) / 3 * 1e-310),
    "sqrt": (jnp.sqrt, mp.sqrt),
    "rsqrt": (lax.rsqrt, lambda x: 1 / mp.sqrt(x)),
    "cbrt": (jnp.cbrt, lambda x: mp.sign(x) * mp.cbrt(abs(x))),
    "exp": (jnp.exp, exp),
    "exp2": (jnp.exp2, lambda x: power(mp.mpf(2), x)),
    "expm1": (jnp.expm1, moderate(mp.expm1)),
    "log": (jnp.log, mp.log),
    "log2": (jnp.log2, lambda x: mp.log(x) / mp.log(2)),
    "log1p": (jnp.log1p, mp.log1p),
    "sigmoid": (jax.nn.sigmoid, lambda x: 1 / (1 + exp(-x))),
    "softplus": (jax.nn.softplus, lambda x: max(x, 0) + mp.log1p(exp(-abs(x)))),
    "erf": (lax.erf, moderate(mp.erf, 100)),
    "erfc": (lax.erfc, moderate(mp.erfc, 100)),
    "sign": (jnp.sign, mp.sign),
    "floor": (jnp.floor, mp.floor),
    "ceil": (jnp.ceil, mp.ceil),
    **{name: (getattr(jnp, name), getattr(mp, name)) for name in ("sin", "cos", "tan", "asin", "acos")},
    **{name: (getattr(jnp, name), getattr(mp, name)) for name in ("atan", "asinh", "acosh", "atanh")},
    **{name: (getattr(jnp, name), moderate(getattr(mp, name))) for name in ("sinh", "cosh", "tanh")},
}
BINARY = {
    "add": (jnp.add, total),
    "sub": (jnp.subtract, lambda x, y: total(x, -y)),
    "mul": (jnp.multiply, lambda x, y: x * y),
    "div": (jnp.divide, lambda x, y: x / y),
    "pow": (jnp.power, power),
    "atan2": (jnp.atan2, mp.atan2),
    "min": (jnp.minimum, min),
    "max": (jnp.maximum, max),
    "clamp": (lambda x, y: lax.clamp(-1.0, x, y), lambda x, y: min(max(x, -1), y)),
    "where": (lambda x, y: jnp.where(x < y, x * y, -x), lambda x, y: x * y if x < y else -x),
    "guarded": (lambda x, y: jnp.where(x >= 0, jnp.sqrt(x), y), lambda x, y: mp.sqrt(x) if x >= 0 else y),
    "nan_test": (lambda x, y: jnp.where(jnp.log(x) <= 1, 2.0, y), lambda x, y: 2 if 0 <= x <= mp.e else y),
    "logic": (
        lambda x, y: ((x > 1) & ~(y == 2) | (x != y) ^ (y <= 0)) * x,
        lambda x, y: ((x > 1 and y != 2) or (x != y) != (y <= 0)) * x,
    ),
    "cond": (lambda x, y: lax.cond(x > 0, lambda: y, lambda: x), lambda x, y: y if x > 0 else x),
    "matrix": (
        lambda x, y: jnp.stack([x, y]) @ np.array([[1.5, -2], [0, 3]]) @ jnp.stack([x, y]),
        lambda x, y: 1.5 * x * x - 2 * x * y + 3 * y * y,
    ),
}
OPERATIONS = UNARY | BINARY


class Result(NamedTuple):
    values: Interval
    slopes: list[Interval]
    continuous: np.ndarray
    undefined: np.ndarray


@functools.cache
def compiled(name, keep_ones=False):
    arity = 1 if name in UNARY else 2
    with jax.enable_x64(True):
        program = scalarize(jax.make_jaxpr(OPERATIONS[name][0])(*np.ones(arity)))
    assert unsupported_operation(program) is None

    def one_lane(boxes):
        (found,) = enclose(program, boxes, arity, keep_ones=keep_ones)
        slopes = [found.slopes.get(index, Interval(0.0, 0.0)) for index in range(arity)]
        return jax.tree.map(jnp.asarray, Result(found.values, slopes, found.continuous, found.undefined))

    return Kernel(lambda boxes: over_lanes(one_lane)(boxes))


def enclosed(name, ends, keep_ones=False):
    """`ends` is (operand, 2, lane)."""
    ends = np.asarray(ends, float)[..., np.arange(LANES) % np.shape(ends)[-1]]
    boxes = [Interval(enclosing(lower).lower, enclosing(upper).upper) for lower, upper in ends]
    return compiled(name, keep_ones)(boxes)


def awkward_ends(rng):
    """Points, thin intervals and wide ones, at special, everyday and extreme places."""

    def numbers():
        extreme = rng.choice([-1, 1], LANES) * 10 ** rng.uniform(-320, 308, LANES)
        pools = [rng.choice(SPECIAL, LANES), rng.uniform(-1, 1, LANES), rng.normal(0, 8, LANES), extreme]
        return np.choose(rng.choice(4, LANES, p=[0.45, 0.2, 0.25, 0.1]), pools)

    start = numbers()
    thin = start * (1 - 10 ** rng.uniform(-16, 0, LANES))
    return np.sort([start, np.choose(rng.integers(3, size=LANES), [start, thin, numbers()])], axis=0)


def true_value(name, point):
    """None where the function is not defined."""
    try:
        value = OPERATIONS[name][1](*map(mp.mpf, point))
    except (ZeroDivisionError, ValueError):
        return None
    return None if value is None or isinstance(value, mp.mpc) or not mp.isfinite(value) else value


def assert_encloses(name, ends, fractions, keep_ones=False):
    result = enclosed(name, ends, keep_ones)
    assert not np.isnan(jax.tree.leaves((result.values, result.slopes))).any()
    for lane in range(ends.shape[-1]):
        found, (lower, upper) = jax.tree.map(lambda leaf, lane=lane: leaf[lane], result), ends[..., lane].T
        inner = np.clip(lower * (1 - fractions[lane]) + upper * fractions[lane], lower, upper)
        points = [lower, upper, inner, np.clip(0, lower, upper)]
        values = [true_value(name, point) for point in points]
        for point, value in zip(points, values, strict=True):
            if value is None:
                assert not found.continuous, point
            else:
                assert not found.undefined, point
                assert float(found.values.lower) <= value <= float(found.values.upper), (point, found)
        # The true functions above are cut off far beyond overflow.
        if found.continuous and np.isfinite(found.values).all() and np.isfinite(found.slopes).all():
            for other in (1, 2):
                assert_mean_value(found.slopes, points[0], points[other], values[0], values[other])


def assert_mean_value(slopes, start, end, first, last):
    changes = [
        [float(bound) * total(b, -a) for bound in slope]
        for slope, a, b in zip(slopes, start, end, strict=True)
    ]
    least, most = (mp.fsum(map(pick, changes)) for pick in (min, max))
    noise = mp.ldexp(abs(first) + abs(last) + abs(least) + abs(most), 20 - mp.mp.prec) + mp.mpf("1e-4000")
    assert least - noise <= last - first <= most + noise, (start, end, slopes)


@pytest.fixture(autouse=True, scope="module")
def precision():
    with mp.workprec(250):
        yield


@pytest.mark.parametrize(
    ("name", "keep_ones"),
    [(name, False) for name in OPERATIONS] + [(name, True) for name in ("mul", "div", "pow", "cube")],
)
def test_enclosures_hold_the_true_values_and_slopes(name, keep_ones):
    rng = np.random.default_rng(list(name.encode()))
    ends = np.array([awkward_ends(rng) for _ in range(1 if name in UNARY else 2)])
    ends[0, :, : len(SPECIAL)] = SPECIAL
    assert_encloses(name, ends, rng.random((LANES, len(ends))), keep_ones)


@pytest.mark.parametrize("name", ["add", "mul", "div", "pow", "where"])
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=4, max_size=4), st.floats(0, 1))
def test_arithmetic_on_any_floats(name, numbers, fraction):
    assert_encloses(name, np.sort(np.reshape(numbers, (2, 2)))[..., None], np.array([fraction]))


@pytest.mark.parametrize("name", OPERATIONS)
def test_enclosures_are_tight_at_a_point(name):
    point = [1.7 if name == "acosh" else 0.7, 1.3][: 1 if name in UNARY else 2]
    result = enclosed(name, [[[value], [value]] for value in point])
    assert result.continuous[0]
    for lower, upper in [result.values, *result.slopes]:
        assert upper[0] - lower[0] < 1e-10


@pytest.mark.parametrize("name", ["add", "mul", "div", "pow", "cube", "exp", "log", "sin", "tan", "tanh"])
def test_unbounded_operands_give_no_nan(name):
    sides = np.array([[-np.inf, -np.inf, -np.inf, 0, 0, 2], [np.inf, -2, 0, 0, np.inf, np.inf]])
    ends = np.array([np.repeat(sides, 6, axis=1), np.tile(sides, 6)])[: 1 if name in UNARY else 2]
    wide, finite = enclosed(name, ends).values, enclosed(name, np.clip(ends, -1e9, 1e9)).values
    assert ((wide.lower <= finite.lower) & (wide.upper >= finite.upper)).all()


@pytest.mark.parametrize("name", ["cube", "real_power", "sqrt", "expm1", "log1p", "sin", "tan", "tanh"])
def test_zero_stays_exact(name):
    lower, upper = enclosed(name, [[[0], [0]]]).values
    assert lower[0] == upper[0] == 0


def test_the_check_notices_missing_outward_rounding(monkeypatch):
    monkeypatch.setattr(elementary, "FUNCTION_ERROR", 0.0)
    # Another shape of operand makes JAX trace the function anew.
    x = np.array([0.1, 0.2, 0.3])
    lower, upper = Kernel(lambda x: elementary.exp(Interval(x, x)))(x)
    assert not any(a <= mp.exp(value) <= b for a, value, b in zip(lower, x, upper, strict=True))
