import numpy as np
import pytest
from equilibria_oracles import leafhopper_counts, mosquito_counts
from reference import case_id, cases

import jaxdyn as jd
from jaxdyn.schema import flag_codes

WINDOWS = {
    "leafhopper defaults": ("leafhopper", {}, {"kappa1": (10, 30), "kappa2": (0.02, 0.03)}),
    "leafhopper regions": ("leafhopper", {"r2": 0.6}, {"kappa1": (2.5, 13.5), "kappa2": (0.0085, 0.012)}),
    "mosquito": (
        "sterile_mosquito",
        {"b": 7 / 45, "xi2": 7 / 810, "mu2": 49 / 810},
        {"xi1": (0.13, 0.19), "mu1": (0.01, 0.07)},
    ),
}
ORACLES = {"leafhopper": (leafhopper_counts, 3), "sterile_mosquito": (mosquito_counts, 1)}


@pytest.mark.parametrize("case", cases("equilibria"), ids=case_id)
def test_reference_equilibria(case):
    model = getattr(jd.models, case["model"])
    if "positive_count" not in case:
        model = model.with_bounds(dict.fromkeys(model.states, (-30, 30)))
    ds = jd.equilibria(model, case["parameters"])
    assert ds.equilibria_status == flag_codes(ds.equilibria_status.attrs)["ok"]
    assert ds.n_interior == case.get("positive_count", ds.n_equilibria)
    types = flag_codes(ds.equilibrium_type.attrs)
    for state, eigenvalues, kind in zip(case["states"], case["eigenvalues"], case["types"], strict=True):
        true = np.array(list(state.values()))
        root = ds.isel(equilibrium=np.abs(ds.equilibrium_state.values - true).sum(axis=1).argmin())
        np.testing.assert_allclose(root.equilibrium_state, true, rtol=1e-9, atol=0)
        found = np.stack([root.eigenvalue_real, root.eigenvalue_imag], axis=1)[::-1]
        np.testing.assert_allclose(found, eigenvalues, rtol=1e-9, atol=1e-12)
        assert root.equilibrium_type == types[kind.replace(" ", "_").replace("-", "_")]


def assert_agrees_with_oracle(name, grid):
    model, (oracle, n_on_bounds) = getattr(jd.models, name), ORACLES[name]
    ds = jd.equilibria(model, grid)
    counts, is_at_bifurcation = oracle(model, grid)
    is_ok = (ds.equilibria_status == flag_codes(ds.equilibria_status.attrs)["ok"]).values
    assert (is_ok | is_at_bifurcation).all()
    np.testing.assert_array_equal(ds.n_interior.values[is_ok], counts[is_ok])
    np.testing.assert_array_equal(ds.n_equilibria.values[is_ok], counts[is_ok] + n_on_bounds)


@pytest.mark.parametrize("window", WINDOWS)
def test_no_cell_of_a_million_is_wrong(window):
    name, fixed, ranges = WINDOWS[window]
    assert_agrees_with_oracle(name, fixed | {axis: np.linspace(*ends, 1024) for axis, ends in ranges.items()})


@pytest.mark.parametrize("seed", range(12))
def test_random_grids_of_random_parameters_agree_with_the_oracles(seed):
    random = np.random.default_rng(seed)
    name = list(ORACLES)[seed % 2]
    defaults = getattr(jd.models, name).parameters
    grid = {key: value * random.uniform(0.8, 1.25) for key, value in defaults.items()}
    n_axes = 1 + seed % 4
    for key in random.choice(list(defaults), n_axes, replace=False):
        values = grid[key] * np.exp(random.uniform(-0.7, 0.7, round(4000 ** (1 / n_axes))))
        grid[key] = values if seed == 1 else np.sort(values)
    assert_agrees_with_oracle(name, grid)


def test_the_origin_of_a_field_that_is_undefined_there_is_left_out():
    ds = jd.equilibria(jd.models.two_habitat, {"p1": 3, "mu1": 0.5, "kappa": [0.5, 2, 4]})
    assert ds.n_equilibria.values.tolist() == [1, 2, 4]


def test_degenerate_roots_that_every_cell_has_flag_no_cell():
    ds = jd.equilibria(jd.models.deceptive_pollinator, {"c": np.linspace(2, 5, 50)})
    assert (ds.equilibria_status == flag_codes(ds.equilibria_status.attrs)["ok"]).all()
    assert (ds.n_equilibria == 3).all()
    assert (ds.equilibrium_type[:, :2] == flag_codes(ds.equilibrium_type.attrs)["non_hyperbolic"]).all()
