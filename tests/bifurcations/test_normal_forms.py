"""Textbook normal forms, with added stable directions, under random smooth changes of coordinates."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdyn as jd


def hopf(x, y, growth, omega, cubic, quintic=0.0):
    radius = x * x + y * y
    gain = growth + cubic * radius + quintic * radius**2
    return [gain * x - omega * y, gain * y + omega * x]


def scalar(u, p):
    constant, linear = p.m * (1 - p.through), p.m * p.through + p.k * p.cusp
    return [constant + linear * u[0] + (p.a + p.k * p.meet) * u[0] ** 2 + p.c * u[0] ** 3]


def spatial(u, p):
    """Three forms in one model, so that it compiles once. The parameter of a form's name selects it."""
    stable = -3 * u[2] + u[0] ** 2
    forms = {
        "bautin": [*hopf(u[0], u[1], p.m, 1.7, p.k, p.c), stable],
        "bogdanov_takens": [u[1], p.m + p.k * u[0] + p.a * u[0] ** 2 + p.c * u[0] * u[1], stable],
        "zero_hopf": [p.m + u[0] ** 2, *hopf(u[1], u[2], p.k + p.a * u[0], 1.3, -1.0)],
    }
    return [sum(p[name] * rates[i] for name, rates in forms.items()) for i in range(3)]


def double_hopf(u, p):
    return hopf(u[0], u[1], p.m, 1.0, -1.0) + hopf(u[2], u[3], p.k, 2.4, 1.0)


#: Each form's rates, and how many states it gets: those that are left over are stable.
FORMS = {
    "scalar": (scalar, 2),
    **dict.fromkeys(["bautin", "bogdanov_takens", "zero_hopf"], (spatial, 3)),
    "double_hopf": (double_hopf, 5),
}


class Disguise:
    """x = scale * (shift + shears of u), with the shears' strengths as parameters of one model."""

    def __init__(self, n):
        self.pairs = [(i, (i + step) % n) for step in (1, -1) for i in range(n)]
        self.names = [f"{part}{i}" for part in ("linear", "bent") for i in range(2 * n)]
        self.names += [f"{part}{i}" for part in ("shift", "scale") for i in range(n)]

    def drawn(self, seed):
        rng, n = np.random.default_rng(seed), len(self.pairs) // 2
        scales = 10.0 ** rng.uniform(-6, 6, n) if seed % 2 else np.ones(n)
        values = [
            *rng.uniform(-0.5, 0.5, 2 * n),
            *rng.uniform(-0.15, 0.15, 2 * n),
            *rng.normal(size=n),
            *scales,
        ]
        return dict(zip(self.names, values, strict=True))

    def sheared(self, u, p, sign):
        u = list(u)
        for number, (i, j) in list(enumerate(self.pairs))[::sign]:
            bend = p[f"bent{number}"] * u[j] if number < 2 else 0
            u[i] = u[i] + sign * (p[f"linear{number}"] + bend) * u[j]
        return u

    def outward(self, u, p):
        return [p[f"scale{i}"] * (p[f"shift{i}"] + w) for i, w in enumerate(self.sheared(u, p, 1))]

    def inward(self, x, p):
        return self.sheared([value / p[f"scale{i}"] - p[f"shift{i}"] for i, value in enumerate(x)], p, -1)


@functools.cache
def disguised(rates, n):
    disguise = Disguise(n)

    def field(x, p):
        u = disguise.inward(x, p)
        critical = rates(u, p)
        stable = [-(1 + i) * u[i] + u[0] ** 2 for i in range(len(critical), n)]
        return jax.jvp(lambda u: disguise.outward(u, p), (u,), (critical + stable,))[1]

    def bounds(i):
        return lambda p: tuple(p[f"scale{i}"] * (p[f"shift{i}"] + side) for side in (-2, 2))

    parameters = dict.fromkeys(["m", "k", "a", "c", "through", "cusp", "meet", *FORMS], 0.0) | disguise.drawn(
        0
    )
    return jd.Model(field, {f"x{i}": bounds(i) for i in range(n)}, parameters), disguise


class Swept:
    """A disguised form over a window about its origin, and what the disguise does to that point."""

    def __init__(self, form, seed, axes, **fixed):
        model, disguise = disguised(*FORMS[form])
        values = disguise.drawn(seed)
        # Some grids have a node on the origin.
        axis = np.linspace(-0.1, 0.1, 11) if seed > 1 else np.linspace(-0.11, 0.13, 12)
        self.ds = jd.bifurcations(model, values | fixed | {form: 1} | dict.fromkeys(axes, axis))
        outward = lambda u: jnp.stack(disguise.outward(u, values))  # noqa: E731
        with jax.enable_x64(True):
            zero = jnp.zeros(len(model.states))
            self.origin, self.images = np.asarray(outward(zero)), np.asarray(jax.jacfwd(outward)(zero)).T
        self.length = np.linalg.norm(self.images[0]) * np.sign(self.images[0, 0])
        self.scales = np.array([values[f"scale{i}"] for i in range(len(zero))])

    def only_point(self, name):
        assert list(self.ds.point_type.values) == [name]
        assert self.ds.sizes["unexplained_edge"] == 0
        point = self.ds.isel(point=0)
        assert point.point_converged
        assert not point.point_degenerate
        np.testing.assert_allclose(point.point_parameters, 0, atol=1e-10)
        np.testing.assert_allclose((point.point_state - self.origin) / self.scales, 0, atol=1e-9)
        return point

    def curves(self):
        first = np.unique(self.ds.curve_id, return_index=True)[1]
        return sorted(self.ds.curve_type.values[first])

    @property
    def squared_radius(self):
        """|z|^2 of the convention, for u0^2 + u1^2 = 1."""
        return (self.images[:2] ** 2).sum() / 4


@pytest.fixture(params=[0, 1, 3])
def seed(request):
    return request.param


@pytest.fixture
def sign(seed):
    return -1 if seed == 1 else 1


def approx(expected):
    return pytest.approx(expected, rel=1e-7, abs=0)


def test_fold(seed, sign):
    swept = Swept("scalar", seed, "m", a=0.8 * sign)
    assert swept.only_point("fold").point_a.item() == approx(0.8 * sign / swept.length)


def test_transcritical(seed, sign):
    swept = Swept("scalar", seed, "m", through=1, a=0.8 * sign)
    point = swept.only_point("branch_point")
    assert point.point_subtype == "transcritical"
    assert point.point_a.item() == approx(0.8 * sign / swept.length)


def test_pitchfork(seed, sign):
    swept = Swept("scalar", seed, "m", through=1, c=0.7 * sign)
    point = swept.only_point("branch_point")
    assert point.point_subtype == "pitchfork"
    assert point.point_c.item() == approx(0.7 * sign / swept.length**2)


def test_hopf(seed, sign):
    swept = Swept("bautin", seed, "m", k=0.6 * sign)
    point = swept.only_point("hopf")
    assert point.point_subtype == ("subcritical" if sign > 0 else "supercritical")
    assert point.point_omega.item() == approx(1.7)
    assert point.point_speed.item() == approx(1)
    assert point.point_l1.item() == approx(0.6 * sign / 1.7 / swept.squared_radius)


def test_cusp(seed, sign):
    swept = Swept("scalar", seed, "mk", cusp=1, c=sign)
    assert swept.only_point("cusp").point_c.item() == approx(sign / swept.length**2)
    assert swept.curves() == ["fold"]
    m, k = swept.ds.curve_parameters.values.T
    np.testing.assert_allclose(27 * m**2, -4 * sign * k**3, atol=1e-13)


def test_fold_meeting_a_transcritical_curve(seed, sign):
    swept = Swept("scalar", seed, "mk", through=1, meet=1, c=sign)
    swept.only_point("fold_branch_point")
    assert swept.curves() == ["branch_point", "fold"]
    assert set(swept.ds.curve_subtype.values) == {"", "transcritical"}


def test_bogdanov_takens(seed, sign):
    swept = Swept("bogdanov_takens", seed, "mk", a=1.2, c=0.9 * sign)
    point = swept.only_point("bogdanov_takens")
    assert point.point_a.item() == approx(1.2 / swept.length)
    assert point.point_b.item() == approx(0.9 * sign / swept.length)
    assert swept.curves() == ["fold", "hopf"]
    hopf = swept.ds.isel(curve_point=(swept.ds.curve_type == "hopf").values)
    np.testing.assert_allclose(hopf.curve_omega**2, -hopf.curve_parameters[:, 1], atol=1e-12)
    assert (np.sign(hopf.curve_l1) == sign).all()


def test_bautin(seed, sign):
    swept = Swept("bautin", seed, "mk", c=0.5 * sign)
    assert swept.only_point("bautin").point_l2.item() == approx(0.5 * sign / 1.7 / swept.squared_radius**2)
    assert swept.curves() == ["hopf"]


def test_zero_hopf(seed, sign):
    swept = Swept("zero_hopf", seed, "mk", a=0.7 * sign)
    assert swept.only_point("zero_hopf").point_omega.item() == approx(1.3)
    assert swept.curves() == ["fold", "hopf"]


def test_double_hopf(seed):
    swept = Swept("double_hopf", seed, "mk")
    point = swept.only_point("double_hopf")
    assert [point.point_omega.item(), point.point_omega2.item()] == approx([2.4, 1.0])
    assert swept.curves() == ["hopf", "hopf"]
