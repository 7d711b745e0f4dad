"""The corrections of docs/validation.md that concern equilibria. The others are reference cases."""

import numpy as np

import jaxdyn as jd
from jaxdyn.schema import flag_codes


def test_the_leafhopper_has_three_coexistence_states_only_at_the_lower_kappa2():
    ds = jd.equilibria(jd.models.leafhopper, {"kappa1": 23.15, "kappa2": [0.026671, 0.02667]})
    assert ds.n_interior.values.tolist() == [1, 3]


def test_the_mosquitoes_coexist_at_a_focus():
    ds = jd.equilibria(jd.models.sterile_mosquito, {"b": 0.11})
    is_coexisting = (ds.equilibrium_state > 0).all("state")
    codes = flag_codes(ds.equilibrium_type.attrs)
    assert set(ds.equilibrium_type[is_coexisting].values) == {codes["saddle"], codes["stable_focus"]}


def test_the_prey_of_two_habitats_are_stable_for_every_p1():
    p1 = np.array([0.5, 2, 4])
    ds = jd.equilibria(jd.models.two_habitat, {"p1": p1})
    alone = (ds.equilibrium_state.sel(state="y") == 0) & (ds.equilibrium_state.sel(state="x1") > 0)
    np.testing.assert_allclose(ds.eigenvalue_real.values[alone][:, 1:], np.c_[-p1 - 1, -p1 - 3], rtol=1e-10)


def test_the_full_pollinator_model_has_no_coexistence_state():
    assert jd.equilibria(jd.models.pollinator).n_interior == 0
