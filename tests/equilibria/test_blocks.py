"""A result depends on the model and the grid, and not on how the work is cut up."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxdyn as jd
from jaxdyn.engine.kernel import Kernel


def hidden_pair(state, p):
    """Two roots in a dip so narrow that hardly a start finds them, except where it widens at a = 0."""
    width = 1e-7 + jnp.exp(-300 * p.a)
    return 1 - 2 * jnp.exp(-(((state - 3 - 1e-9 * p.b) / width) ** 2))


@pytest.mark.parametrize("chunk_size", [None, 500])
def test_roots_that_only_a_neighbour_leads_to_cross_every_block(chunk_size):
    model = jd.Model(hidden_pair, {"x": (0, 10)}, {"a": 0, "b": 0})
    a, b = np.linspace(0, 0.2, 300), np.linspace(0, 1, 8)
    assert (jd.equilibria(model, {"a": a[150:], "b": b}, starts=2).n_equilibria == 0).all()
    assert (jd.equilibria(model, {"a": a, "b": b}, starts=2, chunk_size=chunk_size).n_equilibria == 2).all()


@pytest.mark.parametrize("chunk_size", [150, 10_000])
def test_the_chunk_size_changes_nothing_but_rounding(chunk_size):
    grid = {
        "r2": [0.55, 0.6, 0.65],
        "kappa1": np.linspace(2.5, 13.5, 41),
        "kappa2": np.linspace(0.0085, 0.012, 29),
    }
    usual = jd.equilibria(jd.models.leafhopper, grid, starts=4)
    other = jd.equilibria(jd.models.leafhopper, grid, starts=4, chunk_size=chunk_size)
    xr.testing.assert_allclose(other, usual, rtol=1e-9, atol=1e-11)


def test_new_values_and_new_grids_compile_nothing(monkeypatch):
    jd.equilibria(jd.models.leafhopper, {"kappa1": np.linspace(10, 30, 20)})
    lowered = []
    original = Kernel._compiled
    monkeypatch.setattr(Kernel, "_compiled", lambda *given: lowered.append(given[0]) or original(*given))
    other = jd.models.leafhopper.with_parameters({"r2": 0.6})
    jd.equilibria(
        other, {"kappa2": np.linspace(0.0085, 0.012, 70), "m": np.linspace(0.9, 1.1, 50), "kappa1": 8}
    )
    jd.equilibria(other)
    assert lowered == []


def test_a_changed_constant_in_the_field_is_not_hidden_by_the_cache():
    constants = {"target": 1.0}
    model = jd.Model(lambda x, p: constants["target"] - x, {"x": (0, 5)})
    first = jd.equilibria(model)
    constants["target"] = 2.0
    assert (first.equilibrium_state.item(), jd.equilibria(model).equilibrium_state.item()) == (1, 2)


def test_results_are_float64_and_jax_is_left_as_it_was():
    before = dict(jax.config.values)
    ds = jd.equilibria(jd.models.leafhopper)
    assert ds.equilibrium_state.dtype == np.float64
    assert dict(jax.config.values) == before
    assert jnp.ones(1).dtype == np.float32
