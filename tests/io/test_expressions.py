import contextlib
import math
import operator
import re

import jax
import jax.numpy as jnp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdyn import InputError
from jaxdyn.io.expressions.formulas import Expression, Linker
from jaxdyn.io.expressions.operations import OPERATIONS
from jaxdyn.io.expressions.syntax import MAX_DEPTH, MAX_LENGTH, parse
from jaxdyn.io.expressions.writing import written


def linked(text, inputs=(), definitions=None):
    return Linker(inputs, definitions).link([Expression(parse(text), "here")])


def value(text, **inputs):
    return float(linked(text, inputs).evaluate(inputs)[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("8/4/2 - 1 - 1", -1),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("-2^2", -4),
        ("2^-1*3", 1.5),
        ("2*-3 - -1 + +1", -4),
        ("1.e1 + .5 + 2E-1", 10.7),
        ("3 − 2×4·0.5 ÷ 2", 1),
        ("3² + 2⁻¹", 9.5),
        ("1\u00a0+\n\t2", 3),
        ("cos(pi) + ln(exp(2)) + log(exp(1)) + log10(100)", 4),
        ("min(3, 1, 2) + max(1, 2) + pow(2, 3) + mod(-1, 3)", 13),
        ("heav(0) + heav(-1e-300) + sign(-2)", 0),
        ("if(1 + 1 > 1.5 & not(0), 3, 4) + (1 ≥ 2 | 1 != 1)", 3),
        ("(1 < 2) + (1 < 2)", 2),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("name", [n for n, op in OPERATIONS.items() if op.arity == 1 and hasattr(math, n)])
def test_functions_agree_with_the_standard_library(name):
    x = 1.3 if name == "acosh" else 0.3
    with jax.enable_x64(True):
        traced = float(linked(f"{name}(x)", "x").evaluate({"x": jnp.float64(x)}, jnp)[0])
    assert (traced, value(f"{name}({x})")) == pytest.approx([getattr(math, name)(x)] * 2, rel=1e-14)


@pytest.mark.parametrize(
    "name", ["lambda", "beta", "gamma", "E", "I", "N", "S", "κ1", "e", "pi", "exp", "if"]
)
def test_any_name_can_be_a_symbol(name):
    assert value(f"2*{name} + exp(0)", **{name: 3.0}) == 7


def test_names_that_look_alike_are_one():
    assert linked("κ₁ + \u00b5", ["κ1", "\u03bc"]).inputs == ["κ1", "\u03bc"]


def test_whole_powers_have_derivatives_at_zero_and_below():
    formulas = linked("x^2 + x^(6/2)", "x")
    third = jax.jacfwd(jax.jacfwd(jax.jacfwd(lambda x: formulas.evaluate({"x": x}, jnp)[0])))
    assert (third(0.0), third(-1.0)) == (6, 6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + * 2", "character 5: expected a number"),
        ("(x + 1", "character 7: expected ')' but found the end"),
        ("x + 1)", "character 6"),
        ("2x", "Write * for a product"),
        ("x(1 - x)", "write x*(...)"),
        ("0 < x < 1", "cannot be chained"),
        ("1e999", "too large"),
        (" ", "empty"),
        ("sine(x)", "Did you mean 'sin'"),
        ("xx", "Did you mean 'x'"),
        ("e^x", "exp(x)"),
        ("sin(x, x)", "takes 1 argument, not 2"),
        ("x.real", "character 2"),
        ("__import__('os')", "character 12"),
        ("eval(x)", "Unknown function"),
        ("[x][0]", "character 1"),
    ],
)
def test_faults_are_named_with_their_place(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        value(text, x=1.0)


def test_a_flat_sum_may_be_long():
    assert value("+".join(["x"] * 20_000), x=1.0) == 20_000


@pytest.mark.parametrize(("opening", "closing"), [("(", ")"), ("abs(", ")"), ("-", ""), ("1^", "")])
def test_depth_has_a_limit(opening, closing):
    assert value(opening * MAX_DEPTH + "1" + closing * MAX_DEPTH) == 1
    with pytest.raises(InputError, match="nested deeper"):
        value(opening * 10_000 + "1" + closing * 10_000)


def test_length_has_a_limit():
    with pytest.raises(InputError, match="longer than"):
        parse("1+" * MAX_LENGTH + "1")


def test_definitions_are_shared_and_not_copied():
    doubling = {f"d{i}": Expression(parse(f"d{i + 1} + d{i + 1}"), "") for i in range(1000)}
    assert linked("d0", ["d1000"], doubling).evaluate({"d1000": 1.0}) == [2.0**1000]


@pytest.mark.parametrize(
    ("body", "count", "message"), [("{f}({f}(x))", 30, "terms"), ("{f}(x)", 2000, "nested deeper")]
)
def test_functions_cannot_expand_without_limit(body, count, message):
    functions = {f"f{i}": Expression(parse(body.format(f=f"f{i + 1}")), "", ("x",)) for i in range(count)}
    functions[f"f{count}"] = Expression(parse("x + 1"), "", ("x",))
    with pytest.raises(InputError, match=message):
        linked("f0(y)", "y", functions)


_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "<": lambda a, b: float(a < b)}
_TREES = st.recursive(
    st.sampled_from([("x", 0.7), ("2", 2.0), ("1.5e-1", 0.15)]),
    lambda trees: st.one_of(
        st.builds(
            lambda a, sign, b: (f"({a[0]}){sign}({b[0]})", _OPERATORS[sign](a[1], b[1])),
            trees,
            st.sampled_from(list(_OPERATORS)),
            trees,
        ),
        trees.map(lambda a: (f"-({a[0]})", -a[1])),
        trees.map(lambda a: (f"({a[0]})^2", a[1] ** 2)),
        trees.map(lambda a: (f"max(x, {a[0]})", max(0.7, a[1]))),
    ),
    max_leaves=12,
)


@settings(max_examples=150)
@given(_TREES)
def test_a_tree_keeps_its_value_and_survives_being_written(tree):
    text, expected = tree
    assert value(text, x=0.7) == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert parse(written(parse(text))) == parse(text)


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*"x0129.e()+-*/^,<=!&²− ", "min(", "if(", "erf(", "1e308"]) | st.characters())
)
def test_any_text_gives_a_number_or_our_error(pieces):
    with contextlib.suppress(InputError):
        assert isinstance(value("".join(pieces), x=0.5), float)
