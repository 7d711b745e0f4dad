"""`over_lanes` must compute what `jax.vmap` does, in both of its forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdyn.engine.kernel import Kernel
from jaxdyn.numerics import lanes
from jaxdyn.numerics.scalarize import scalarize

MATRIX = np.random.default_rng(0).normal(size=(4, 4))


def rearranging(x):
    moved = x.at[jnp.array([0, 2])].add(x[1]).at[1].set(3.0)[jnp.array([2, 0, 1, 3])]
    return moved + jnp.roll(x, 1) + x[::-1] + jnp.pad(x[1:], (0, 1)) + jnp.tile(x[:2], 2), jnp.diag(x).T


def reducing(x):
    return jnp.cumsum(MATRIX @ x), x.prod(), x.max(), jnp.argmin(x), (x > 0.5).any(), jnp.linalg.norm(x)


def branching(x):
    chosen = jax.lax.cond(x[0] > 0.5, lambda: x, lambda: x**3.0)
    return jnp.select([x < 0.2, x < 0.7], [chosen, jnp.clip(x, 0.3, 0.6)], -x)


def differentiating(x):
    return jax.jacfwd(lambda x: jax.nn.softplus(MATRIX @ x) * x[0] / (1 + x))(x)


def narrowing(x):
    return x.astype(np.float32), 2 * x


def long_and_wide(x):
    wide = jnp.outer(x, np.linspace(0.5, 1, 31)).ravel()
    deep = x * (wide @ wide[::-1])
    for _ in range(200):
        deep = 0.5 * deep + x
    return deep


@pytest.mark.parametrize("on_cpu", [True, False])
@pytest.mark.parametrize(
    "function", [rearranging, reducing, branching, differentiating, narrowing, long_and_wide]
)
def test_written_out_functions_agree_with_vmap(function, on_cpu, monkeypatch):
    monkeypatch.setattr(lanes, "_targets_cpu", lambda: on_cpu)
    x = np.random.default_rng(1).random((4, 37))
    with jax.enable_x64(True):
        assert scalarize(jax.make_jaxpr(function)(x[:, 0])).steps
    found, true = Kernel(lambda x: lanes.over_lanes(function)(x))(x), Kernel(jax.vmap(function, -1, -1))(x)
    jax.tree.map(
        lambda found, true: np.testing.assert_allclose(found, true, rtol=1e-12, atol=1e-14), found, true
    )


def test_a_function_with_a_computed_index_still_works():
    x = np.random.default_rng(2).random((4, 9))
    np.testing.assert_array_equal(Kernel(lambda x: lanes.over_lanes(jnp.sort)(x))(x), np.sort(x, axis=0))


def test_closed_over_values_are_shared_by_the_lanes():
    kernel = Kernel(lambda x, shift: lanes.over_lanes(lambda x: x + shift[1])(x))
    np.testing.assert_array_equal(kernel(np.arange(5.0), np.array([1.0, 10.0])), np.arange(10.0, 15))


@pytest.mark.parametrize("name", ["arctan", "arcsin", "arccos", "tanh", "exp", "log", "sin"])
def test_elementary_functions_are_right_in_every_lane_of_a_vector(name):
    x = np.linspace(0.01, 0.99, 320)
    np.testing.assert_allclose(Kernel(lambda x: getattr(jnp, name)(x))(x), getattr(np, name)(x), rtol=1e-14)
