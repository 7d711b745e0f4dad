"""Fields with known roots, on which a proof must either be right or say why it gave up."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdyn as jd


def count(roots):
    return np.isfinite(roots[..., 0]).sum(axis=-1)


def listed(roots):
    return np.sort(roots[np.isfinite(roots)])


def between_parameters(field, **parameters):
    """Its bounds are parameters, so that other bounds need no other compilation."""
    return jd.Model(field, {"x": lambda p: (p.low, p.high)}, {"low": 0, "high": 1, **parameters})


CUBIC = between_parameters(lambda x, p: (x - p.a) * (x - p.b) * (x - p.c), a=0.2, b=0.5, c=0.9)
WAVE = between_parameters(lambda x, p: jnp.sin(p.k * x) - p.a, k=1, a=0.5)


def awkward(x, p):
    cases = [
        1 / (x - 0.3) - p.a,
        jnp.where(x < 0.3, p.a - x, -1 - x),
        jnp.sqrt(x - 0.25) - p.a,
        jnp.abs(x - 0.3) - p.a,
        x**p.a / (0.25 + x**p.a) - x,
        x * (1 - x / p.high),
        x - p.a * x,
        jax.lax.stop_gradient(x**2) * 4 - 4 * x + p.a,
        x * 0.1 * 10 - p.a,
        jnp.where(x < 0.6, x - p.a, jnp.nan),
        p.a - p.a * x,
    ]
    return jnp.select([p.case == number for number in range(len(cases))], cases)


AWKWARD = between_parameters(awkward, case=0, a=0)
POLE, JUMP, SQRT, KINK, HILL, LOGISTIC, FLAT, STOPPED, ROUNDED, CUT, BIRTHS = ({"case": n} for n in range(11))


@given(st.lists(st.floats(-0.5, 1.5).map(lambda value: round(value, 12)), min_size=3, max_size=3))
def test_a_certified_cubic_has_exactly_its_roots(certify, zeros):
    roots, status = certify(CUBIC, dict(zip("abc", zeros, strict=True)))
    inside = sorted(zero for zero in zeros if 0 <= zero <= 1)
    if len(set(inside)) < len(inside):
        assert status == "singular_root"
    elif status == "ok" or np.diff([-1, *inside]).min(initial=1) > 1e-9:
        assert status == "ok"
        np.testing.assert_allclose(listed(roots), inside, rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_roots_about_to_merge_are_told_apart_at_any_scale(certify, scale):
    zeros = scale * np.array([0.2, 0.5, 0.5 + 1e-9])
    roots, status = certify(CUBIC, {"high": scale, **dict(zip("abc", zeros, strict=True))})
    assert status == "ok"
    np.testing.assert_allclose(listed(roots), zeros, rtol=1e-13)


def test_a_tiny_root_in_wide_bounds_is_interior(certify):
    roots, status = certify(CUBIC, {"a": 0, "b": 1e-9, "c": 1e8, "high": 1e9})
    assert status == "ok"
    np.testing.assert_allclose(listed(roots), [0, 1e-9, 1e8], rtol=1e-13)


@pytest.mark.parametrize(
    ("claimed", "grid"),
    [
        ([0.2, 0.5, 0.9, 0.35], {}),
        ([0.2, 0.5, 0.5 + 1e-15, 0.9], {}),
        ([0.2, 0.5, 0.5], {}),
        ([0.0, 0.5, 0.9], {"a": 1e-30}),
        ([0.0, 0.5, 0.9], {"a": -1e-30}),
        ([1e-30, 0.5, 0.9], {"a": 0}),
    ],
    ids=["invented", "doubled", "doubled_for_missing", "interior_on_bound", "outside", "bound_as_interior"],
)
def test_a_wrong_search_is_kept_but_not_certified(certify, claimed, grid):
    roots, status = certify(CUBIC, grid, np.transpose([claimed]))
    assert status != "ok"
    np.testing.assert_array_equal(roots[:, 0], claimed)


def test_an_island_of_one_cell_is_not_lost_in_its_tile(certify):
    """Only one value of `a`, out of order on its axis, gives a root."""
    values = np.insert(np.linspace(1.001, 1.002, 300), 117, 0.9999)
    roots, status = certify(WAVE, {"a": values, "high": 3})
    assert (status == "ok").all()
    np.testing.assert_array_equal(count(roots), 2 * (values < 1))


def test_more_roots_than_slots(certify):
    roots, status = certify(WAVE, {"k": np.pi * np.array([1, 20, 200, 600])})
    assert status.tolist() == ["ok", "ok", "ok", "too_many_roots"]
    assert count(roots)[:3].tolist() == [2, 20, 200]
    assert np.nanmax(np.abs(np.sin(np.pi * 600 * roots[3]) - 0.5)) < 1e-9


def test_every_cell_is_completed_when_they_lack_more_roots_than_one_search_lists(certify):
    roots, status = certify(WAVE, {"k": 12 * np.pi, "a": np.linspace(0.1, 0.9, 4096)})
    assert (status == "ok").all()
    assert (count(roots) == 12).all()


def test_the_budget_binds(certify):
    grid = {"k": np.pi * np.array([0.1, 200])}
    assert certify(WAVE, grid, max_boxes=20)[1].tolist() == ["ok", "budget"]


def test_bounds_that_allow_no_proof_spoil_only_their_own_cells(certify):
    roots, status = certify(CUBIC, {"low": [-1e308, 0, 0.3, 1e308], "high": [0.6, 1e308]})
    assert {*status[0], *status[:3, 1]} == {"infinite_bounds"}
    assert status[1:3, 0].tolist() == ["ok", "ok"]
    assert count(roots)[1:3, 0].tolist() == [2, 1]
    assert status[3].tolist() == ["invalid_bounds"] * 2


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        (POLE | {"a": 2, "low": 0.31}, [0.8]),
        (JUMP | {"a": 0.1, "high": 0.29}, [0.1]),
        (JUMP | {"a": -0.1}, []),
        (SQRT | {"a": 0.5}, [0.5]),
        (SQRT | {"a": -0.5}, []),
        (BIRTHS | {"a": 0.3}, [1]),
        (CUT | {"a": 0.5}, [0.5]),
        (CUT | {"a": 0.7}, []),
        (KINK | {"a": 0.1}, [0.2, 0.4]),
        (HILL | {"a": 1}, [0, 0.75]),
        # With u = sqrt(x), the roots other than 0 solve u^3 - u + 1/4 = 0.
        (HILL | {"a": 1.5}, [0, *np.sort(np.roots([1, 0, -1, 0.25]))[1:] ** 2]),
        (LOGISTIC | {"high": 0.7}, [0, 0.7]),
        (STOPPED | {"a": 0.75}, [0.25, 0.75]),
    ],
)
def test_provable(certify, grid, expected):
    roots, status = certify(AWKWARD, grid)
    assert status == "ok"
    np.testing.assert_allclose(listed(roots), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (POLE | {"a": 2}, "pole"),
        (JUMP | {"a": 0.5}, "not_smooth"),
        (SQRT | {"a": 0}, "not_smooth"),
        (HILL | {"a": 0.5}, "not_smooth"),
        (KINK | {"a": 0}, "singular_root"),
        (FLAT | {"a": 1}, "singular_root"),
        (ROUNDED | {"a": 1}, "root_near_bound"),
    ],
)
def test_unprovable(certify, grid, cause):
    assert certify(AWKWARD, grid)[1] == cause


def test_a_moving_pole_spoils_only_the_cells_that_hold_it(certify):
    low = np.linspace(0, 0.7, 200)
    roots, status = certify(AWKWARD, POLE | {"a": 2, "low": low})
    np.testing.assert_array_equal(status, np.where(low <= 0.3, "pole", "ok"))
    np.testing.assert_allclose(roots[low > 0.3, 0, 0], 0.8)


def test_a_pole_along_a_line_is_given_up_whatever_the_budget(certify):
    """No box on the diagonal can be excluded, so their number doubles at every level."""
    model = jd.Model(lambda s, p: (s - 3) / (s[0] - s[1]), {"x": (1, 2), "y": (0, 2)})
    assert certify(model, max_boxes=2**30)[1] == "pole"


def test_a_root_on_a_face_that_is_not_invariant_and_a_model_without_parameters(certify):
    pendulum = jd.Model(lambda s, p: (s[1], -jnp.sin(s[0]) - s[1]), {"angle": (0, 7), "speed": (-1, 1)})
    roots, status = certify(pendulum)
    assert status == "ok"
    np.testing.assert_allclose(np.sort(roots, axis=0), [[0, 0], [np.pi, 0], [2 * np.pi, 0]], atol=1e-11)


@pytest.mark.parametrize(
    ("field", "named"),
    [
        (lambda x, p: jax.scipy.special.gammaln(x), "lgamma"),
        (lambda x, p: x % 0.3, "rem"),
        (lambda x, p: jax.lax.while_loop(lambda y: y[0] < 1, lambda y: y + 1, x), "while"),
        (lambda x, p: x.astype("float32") ** 2, "float32"),
        (lambda x, p: x - x.astype(int), "conversion of float64 to int64"),
    ],
)
def test_an_unsupported_operation_is_named(field, named):
    with pytest.raises(jd.InputError, match=f"cannot be certified: it uses .*{named}"):
        jd.equilibria(jd.Model(field, {"x": (0, 1)}), certify=True)
