"""The built-in models against independently computed points, with no hint given."""

from collections import Counter

import numpy as np
import pytest
from reference import case_id, cases

import jaxdyn as jd

COEFFICIENTS = ("omega", "l1", "l2", "a", "b", "c")
ONE_PARAMETER = [
    case for case in cases("fold", "hopf", "branch_point", "bogdanov_takens") if not case["free"][1:]
]
TWO_PARAMETERS = [
    case for case in cases("branch_point", "cusp", "bogdanov_takens", "bautin") if case["free"][1:]
]


def around(case, points=40):
    (name,) = case["free"]
    axis = case["parameters"][name] * np.linspace(0.61, 1.37, points)
    return jd.bifurcations(getattr(jd.models, case["model"]), case["parameters"] | {name: axis})


def matches(ds, case):
    exact = [case["parameters"][name] for name in ds["parameter"].values]
    at_parameters = np.isclose(ds.point_parameters, exact, rtol=1e-9, atol=0).all(axis=1)
    return at_parameters & np.isclose(ds.point_state, list(case["state"].values()), 1e-8, 1e-10).all(axis=1)


def check(ds, case, name):
    (row,) = np.flatnonzero(matches(ds, case) & (ds.point_type == name).values)
    assert ds.point_converged[row]
    for key in case.keys() & COEFFICIENTS:
        assert ds[f"point_{key}"][row].item() == pytest.approx(
            case[key], rel=1e-6, abs=1e-9 * (not case[key])
        )
    return ds.isel(point=row)


@pytest.mark.parametrize("case", ONE_PARAMETER, ids=case_id)
def test_points_on_one_axis(case, is_documented):
    ds = around(case)
    point = check(ds, case, "fold" if case["kind"] == "bogdanov_takens" else case["kind"])
    assert is_documented(case, point)
    assert matches(ds, case).sum() == 1
    assert case["model"] != "deceptive_pollinator" or ds.sizes["point"] == 1
    assert ds.sizes["unexplained_edge"] == 0
    if case["kind"] == "branch_point":
        is_on_a_bound = 0 in case["state"].values()
        assert point.point_subtype == ("transcritical" if is_on_a_bound else "pitchfork")
    if case["kind"] == "bogdanov_takens":
        assert point.point_subtype == "bogdanov_takens"
        assert point.point_degenerate


@pytest.mark.parametrize("case", TWO_PARAMETERS, ids=case_id)
@pytest.mark.parametrize("points", [7, 64])
def test_points_on_two_axes(window, case, points, is_documented):
    name = "showcase" if "r2" in case["parameters"] else case["model"].removeprefix("sterile_")
    point = check(window(name, points), case, case["kind"].replace("branch", "fold_branch"))
    assert is_documented(case, point)


@pytest.mark.parametrize("case", cases("neutral_saddle"), ids=case_id)
def test_a_neutral_saddle_is_no_point(case):
    ds = around(case)
    assert not matches(ds, case).any()
    assert case["model"] != "two_habitat" or "hopf" not in ds.point_type


@pytest.mark.parametrize("points", [7, 64])
@pytest.mark.parametrize(
    ("name", "special", "curves"),
    [
        (
            "leafhopper",
            "bautin bogdanov_takens bogdanov_takens cusp fold_branch_point",
            "branch_point fold hopf",
        ),
        ("mosquito", "bautin bogdanov_takens bogdanov_takens", "fold hopf hopf"),
        ("crowley_martin", "bogdanov_takens cusp", "fold hopf"),
        ("two_habitat", "", "branch_point branch_point"),
    ],
)
def test_windows_hold_nothing_else(window, name, special, curves, points):
    ds = window(name, points)
    assert sorted(ds.point_type.values) == special.split()
    assert ds.sizes["unexplained_edge"] == 0
    first = np.unique(ds.curve_id, return_index=True)[1]
    assert Counter(ds.curve_type.values[first]) == Counter(curves.split())


def test_fold_vertices_are_double_roots_of_the_leafhopper_cubic(window):
    ds, p = window("showcase"), jd.models.leafhopper.parameters | {"r2": 0.6}
    fold = ds.isel(curve_point=(ds.curve_type == "fold").values)
    (k1, k2), hatched = fold.curve_parameters.values.T, fold.curve_state.sel(state="E2").values
    r1, r2, a, c, m = (p[name] for name in ("r1", "r2", "a", "c", "m"))
    quadratic = 2 * a - r1 / k1
    linear = a * a - 2 * a * r1 / k1 + m * (c * m + r2) / (k1 * k2)
    constant = a * (m * r2 - a * r1 * k2) / (k1 * k2)
    assert len(hatched) > 100
    np.testing.assert_allclose(
        hatched**3 + quadratic * hatched**2 + linear * hatched + constant, 0, atol=1e-11
    )
    np.testing.assert_allclose(3 * hatched**2 + 2 * quadratic * hatched + linear, 0, atol=1e-11)


def test_two_habitat_curves_are_the_closed_forms(window):
    ds = window("two_habitat")
    (kappa, mu1), subtype = ds.curve_parameters.values.T, ds.curve_subtype.values
    assert set(subtype) == {"transcritical", "pitchfork"}
    np.testing.assert_allclose(kappa / mu1, np.where(subtype == "pitchfork", 6, 1.5), rtol=1e-12)


def test_a_bautin_point_parts_the_two_kinds_of_hopf(window):
    ds = window("mosquito")
    hopf = ds.isel(curve_point=(ds.curve_type == "hopf").values)
    is_left = (
        hopf.curve_parameters.sel(parameter="xi1") < ds.point_parameters[ds.point_type == "bautin"][0, 0]
    )
    assert (hopf.curve_subtype == np.where(is_left, "subcritical", "supercritical")).all()
    assert (hopf.curve_omega > 0).all()
    ends = ds.point_parameters[ds.point_type == "bogdanov_takens"]
    starts = np.unique(hopf.curve_id, return_index=True)[1]
    np.testing.assert_allclose(hopf.curve_parameters[starts], ends, atol=1e-5)
