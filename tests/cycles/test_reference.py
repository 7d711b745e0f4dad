"""The built-in models against their reference values, with no guess given."""

import numpy as np
import pytest
from cycle_models import curve, has_status, points
from numpy.testing import assert_allclose
from reference import case_id, cases

import jaxdyn as jd

MOSQUITO = jd.models.sterile_mosquito
UNFOLDING = {"b": 7 / 45, "xi2": 7 / 810, "mu2": 49 / 810}


@pytest.mark.parametrize("case", cases("cycle"), ids=case_id)
def test_reference_cycle(case):
    ds = jd.cycles(getattr(jd.models, case["model"]), case["parameters"])
    assert has_status(ds, "ok")
    assert ds.n_cycles == sum(other["parameters"] == case["parameters"] for other in cases("cycle"))
    found = ds.isel(cycle=int(np.abs(ds.cycle_period.values - case["period"]).argmin()))
    assert_allclose(found.cycle_period, case["period"], rtol=1e-6)
    assert_allclose(found.multiplier_real, case["multipliers"], rtol=1e-5)
    assert_allclose(found.cycle_min, list(case["min"].values()), rtol=1e-6)
    assert_allclose(found.cycle_max, list(case["max"].values()), rtol=1e-6)
    assert found.cycle_stable == case["stable"]


@pytest.mark.parametrize("case", cases("homoclinic"), ids=case_id)
def test_reference_loop_on_one_axis(case):
    ds = jd.cycles(MOSQUITO, case["parameters"] | {"mu1": np.linspace(0.01, 0.07, 20)})
    loop = points(ds, "homoclinic")
    assert_allclose(loop.point_parameters, [[case["parameters"]["mu1"]]], rtol=1e-9)
    assert_allclose(loop.point_state, [list(case["state"].values())], rtol=1e-7)
    assert has_status(ds, "ok").all()


def test_the_unfolding_of_the_mosquito():
    loops = cases("homoclinic")
    xi1 = np.union1d(np.linspace(0.1305, 0.19, 9), [case["parameters"]["xi1"] for case in loops])
    ds = jd.cycles(MOSQUITO, UNFOLDING | {"xi1": xi1, "mu1": np.linspace(0.01, 0.07, 12)})
    assert has_status(ds, "ok").all()

    def places(found):
        return np.array([[case["parameters"][name] for name in ("xi1", "mu1")] for case in found])

    def ends(vertices):
        return sorted(vertices[[0, -1]].tolist())

    vertices = curve(ds, "homoclinic").curve_parameters.values
    assert np.abs(vertices[:, None] - places(loops)).max(axis=-1).min(axis=0).max() < 1e-9
    takens = [case for case in cases("bogdanov_takens", model="sterile_mosquito") if "xi1" in case["free"]]
    assert_allclose(ends(vertices), places(takens), atol=1e-4)
    # The fold of cycles joins the Bautin point to the loop of a neutral saddle.
    expected = places([*cases("bautin", model="sterile_mosquito"), loops[-1]])
    assert_allclose(ends(curve(ds, "cycle_fold").curve_parameters.values), expected, atol=2e-4)


def test_the_leafhopper_has_unstable_cycles_below_its_subcritical_hopf_point():
    (hopf,) = cases("hopf", model="leafhopper")
    kappa1 = hopf["parameters"]["kappa1"] + np.array([-0.3, -0.1, -1e-4, 0.003, 0.2])
    ds = jd.cycles(jd.models.leafhopper, {"kappa1": kappa1})
    assert has_status(ds, "ok").all()
    assert ds.n_cycles.values.tolist() == [0, 2, 2, 1, 0]
    assert ds.cycle_stable.sum("cycle").values.tolist() == [0, 1, 1, 1, 0]
    small = ds.isel(kappa1=2, cycle=0)
    assert_allclose(small.cycle_period, 2 * np.pi / hopf["omega"], rtol=1e-3)
    # A Hopf cycle repels twice as fast as its focus attracts.
    focus = ds.eigenvalue_real.isel(kappa1=2).where(ds.eigenvalue_imag.isel(kappa1=2) > 1).max()
    assert_allclose(np.log(small.multiplier_real[0]) / small.cycle_period, -2 * focus, rtol=1e-2)


def test_a_branch_between_two_hopf_points_has_one_fold():
    ds = jd.cycles(
        jd.models.leafhopper, {"kappa1": np.linspace(22.6, 26.6, 128), "kappa2": 0.02678}, probes=1
    )
    assert has_status(ds, "ok").all()
    assert sorted(ds.point_type.values) == ["cycle_fold", "hopf", "hopf"]


def test_the_leafhopper_has_a_fold_of_cycles_from_its_bautin_point():
    (bautin,) = cases("bautin", model="leafhopper")
    grid = {"kappa1": np.linspace(24.2, 24.9, 3), "kappa2": np.linspace(0.02683, 0.02697, 3)}
    vertices = curve(jd.cycles(jd.models.leafhopper, grid), "cycle_fold").curve_parameters.values
    assert_allclose(vertices[vertices[:, 0].argmax()], list(bautin["parameters"].values()), rtol=1e-4)
