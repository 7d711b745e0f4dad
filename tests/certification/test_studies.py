"""Whole maps: nearly every cell is certified, and none wrongly."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from equilibria_oracles import leafhopper_counts, mosquito_counts
from hypothesis import given
from hypothesis import strategies as st
from reference import case_id, cases

import jaxdyn as jd
from jaxdyn.analyses.certification.tiles import leaves_in_order, z_order
from jaxdyn.report.certification import summary
from jaxdyn.schema import flag_codes

LEAFHOPPER = {"r2": 0.6, "kappa1": np.linspace(2.5, 13.5, 70), "kappa2": np.linspace(0.0085, 0.012, 67)}
MOSQUITO = {"b": 7 / 45, "xi2": 7 / 810, "mu2": 49 / 810}
MOSQUITO |= {"xi1": np.linspace(0.13, 0.19, 50), "mu1": np.linspace(0.01, 0.07, 50)}


def interior_counts(roots):
    return (roots > 0).all(axis=-1).sum(axis=-1)


def assert_certified_rightly(certified, counts, true_counts):
    assert certified.mean() >= 0.99
    np.testing.assert_array_equal(counts[certified], true_counts[certified])


def sign_changes(values):
    return (np.diff(np.sign(values), axis=-1) != 0).sum(axis=-1)


def morris_lecar_rates(v, w, current, calcium, library=jnp):
    open_calcium, open_potassium = (
        (1 + library.tanh((v + 1.2) / 18)) / 2,
        (1 + library.tanh((v - 12) / 17.4)) / 2,
    )
    w = open_potassium if w is None else w
    return (
        (current - 2 * (v + 60) - calcium * open_calcium * (v - 120) - 8 * w * (v + 84)) / 20,
        (open_potassium - w) * library.cosh((v - 12) / 34.8) / 15,
    )


@pytest.fixture(scope="module")
def leafhopper_map():
    return jd.equilibria(jd.models.leafhopper, LEAFHOPPER, certify=True)


def test_leafhopper(leafhopper_map):
    ds = leafhopper_map
    true_counts, _ = leafhopper_counts(jd.models.leafhopper, LEAFHOPPER)
    assert set(true_counts.flat) == {0, 1, 2, 3}
    assert_certified_rightly(ds.certified.values, ds.n_interior.values, true_counts)
    assert_certified_rightly(ds.certified.values, ds.n_equilibria.values, true_counts + 3)
    assert ds.certified.dtype == bool
    assert ds.certified.equals(ds.certification_status == flag_codes(ds.certification_status.attrs)["ok"])


def test_the_block_size_does_not_matter(leafhopper_map):
    ds = jd.equilibria(jd.models.leafhopper, LEAFHOPPER, certify=True, chunk_size=300)
    xr.testing.assert_equal(ds.certification_status, leafhopper_map.certification_status)


def test_roots_taken_from_the_search_are_recovered(certify, leafhopper_map):
    searched = leafhopper_map.equilibrium_state.values
    is_lost = np.random.default_rng(0).random(searched.shape[:-1]) < 0.3
    roots, status = certify(jd.models.leafhopper, LEAFHOPPER, np.where(is_lost[..., None], np.nan, searched))
    certified = status == "ok"
    assert certified.mean() >= 0.99
    np.testing.assert_allclose(
        np.sort(roots, axis=-2)[certified], np.sort(searched, axis=-2)[certified], 1e-8
    )


def test_a_starved_search_is_completed_in_the_dataset():
    wave = jd.Model(lambda x, p: jnp.sin(1 / x) - p.a, {"x": (0.002, 1)}, {"a": 0.5})
    angles = np.add.outer(2 * np.pi * np.arange(80), [np.pi / 6, 5 * np.pi / 6])
    expected = np.sort(1 / angles[(angles > 1) & (angles < 500)])
    assert jd.equilibria(wave, starts=1).n_equilibria < len(expected)
    ds = jd.equilibria(wave, starts=1, certify=True)
    assert ds.certified
    assert ds.n_equilibria == ds.n_interior == len(expected)
    assert ds.n_stable == (np.cos(1 / expected) > 0).sum()
    np.testing.assert_allclose(ds.equilibrium_state[:, 0], expected, rtol=1e-10)


def test_the_mark_is_withheld_and_explained_when_the_budget_is_too_small():
    grid = {"kappa1": [10, 20]}
    ds = jd.equilibria(jd.models.leafhopper, grid, certify=True, max_boxes=1)
    assert not ds.certified.any()
    xr.testing.assert_equal(ds.n_equilibria, jd.equilibria(jd.models.leafhopper, grid).n_equilibria)
    text = "\n".join(summary(ds))
    assert "certified in 0 cells" in text
    assert "2 cells (100.0 %) flagged budget" in text


@pytest.mark.parametrize(
    "case",
    [
        case
        for model in ("leafhopper", "sterile_mosquito", "crowley_martin", "pollinator_reduced")
        for case in cases("equilibria", model=model)
    ],
    ids=case_id,
)
def test_reference_equilibria_are_found_with_no_search(certify, case):
    model = getattr(jd.models, case["model"])
    roots, status = certify(model, case["parameters"])
    assert status == "ok"
    assert interior_counts(roots) == case["positive_count"]
    for state in case["states"]:
        assert np.isclose(roots, [state[name] for name in model.states], 1e-8, 0).all(axis=-1).any()


@pytest.mark.parametrize("case", cases("fold", "branch_point", "cusp", model="leafhopper"), ids=case_id)
def test_a_bifurcation_is_not_certified_wrongly(certify, case):
    """Within rounding of it, and a little to each side."""
    name = case["free"][0]
    grid = case["parameters"] | {name: case["parameters"][name] * np.array([1 - 1e-6, 1, 1 + 1e-6])}
    roots, status = certify(jd.models.leafhopper, grid)
    assert status[1] != "ok"
    true_counts, _ = leafhopper_counts(jd.models.leafhopper, grid)
    np.testing.assert_array_equal(interior_counts(roots)[status == "ok"], true_counts[status == "ok"])
    assert case["kind"] != "fold" or (status[::2] == "ok").all()


def test_sterile_mosquito(certify):
    roots, status = certify(jd.models.sterile_mosquito, MOSQUITO)
    true_counts, _ = mosquito_counts(jd.models.sterile_mosquito, MOSQUITO)
    assert_certified_rightly(status == "ok", interior_counts(roots), true_counts)


def test_crowley_martin(certify):
    grid = {"D": np.linspace(0.05, 0.45, 30), "alpha": np.linspace(0.6, 1.05, 30)}
    roots, status = certify(jd.models.crowley_martin, grid)
    # The predator's rate gives 1 + Z = delta X / (D (1 + X)); the prey's is then a cubic in X.
    true_counts = np.zeros(status.shape, int)
    for (i, death), (j, alpha) in ((d, a) for d in enumerate(grid["D"]) for a in enumerate(grid["alpha"])):
        x = np.polynomial.Polynomial([0, 1])
        zeros = (alpha * (1 - x / 5) * (1 + x) * 2 * x - 1.8 * (2 * x - death * (1 + x))).roots()
        true_counts[i, j] = ((zeros.imag == 0) & (zeros.real > death / (2 - death))).sum()
    assert true_counts.max() == 3
    assert_certified_rightly(status == "ok", interior_counts(roots), true_counts)


def test_pollinator_reduced(certify):
    grid = {"epsilon": np.linspace(0, 30, 12), "c": np.linspace(0, 30, 11), "beta": np.linspace(0, 15, 5)}
    roots, status = certify(jd.models.pollinator_reduced, grid)
    # Along the plants' nullcline x3 is explicit. Count where the insects' growth changes sign on it.
    epsilon, c, beta = (values[..., None] for values in np.meshgrid(*grid.values(), indexing="ij"))
    x2 = np.geomspace(1e-6, 10, 20_000)
    need, crowding = (5 * x2 + 0.7 * epsilon - 14) / 2.32, 1 + (7 / 6 + beta) * x2
    x3 = need * crowding / (1 - 0.3 * need)
    growth = 5 - 2 * x3 + (35 / 3 - c) * x2 / (crowding + 0.3 * x3)
    is_positive = (x3[..., 1:] > 0) & (x3[..., :-1] > 0)
    true_counts = ((np.diff(np.sign(growth)) != 0) & is_positive).sum(axis=-1)
    assert_certified_rightly(status == "ok", interior_counts(roots), true_counts)


def test_morris_lecar(certify):
    model = jd.Model(
        lambda state, p: morris_lecar_rates(*state, p.I, p.g),
        {"v": (-100, 150), "w": (0, 1)},
        {"I": 0, "g": 4},
    )
    grid = {"I": np.linspace(-30, 120, 40), "g": np.linspace(2, 6, 20)}
    roots, status = certify(model, grid)
    rate, _ = morris_lecar_rates(
        np.linspace(-100, 150, 10_000), None, grid["I"][:, None, None], grid["g"][:, None], np
    )
    assert set(sign_changes(rate).flat) == {1, 3}
    assert_certified_rightly(status == "ok", np.isfinite(roots[..., 0]).sum(axis=-1), sign_changes(rate))


LOTKA_VOLTERRA = jd.Model(
    lambda x, p: x * (1 - jnp.stack([p[f"a{entry}"] for entry in range(9)]).reshape(3, 3) @ x),
    dict.fromkeys("xyz", (0, 3)),
    {f"a{entry}": 0 for entry in range(9)},
)


@given(st.integers(0, 2**32))
def test_random_communities_against_a_linear_solve_on_each_face(certify, seed):
    rng = np.random.default_rng(seed)
    matrices = np.tile(rng.normal(0.3, 1, (3, 3)), (24, 1, 1))
    matrices[:, 0, 1] = rng.normal(0, 1, 24)
    grid = {f"a{entry}": value for entry, value in enumerate(matrices[0].flat)} | {"a1": matrices[:, 0, 1]}
    roots, status = certify(LOTKA_VOLTERRA, grid)
    assert (status == "ok").all()
    expected = np.zeros((24, 8, 3))
    for face, present in enumerate(np.argwhere(np.ones((2, 2, 2))).astype(bool)):
        expected[:, face, present] = np.linalg.inv(matrices[:, present][:, :, present]).sum(axis=-1)
    expected[((expected < 0) | (expected > 3)).any(axis=-1)] = np.nan
    expected = np.sort(expected, axis=1)
    assert np.isnan(expected[:, roots.shape[1] :]).all()
    np.testing.assert_allclose(np.sort(roots, axis=1), expected[:, : roots.shape[1]], rtol=1e-8)


def test_infinite_bounds_are_flagged(certify):
    unbounded = jd.models.sterile_mosquito.with_bounds({"g": (0, np.inf)})
    roots, status = certify(unbounded, roots=[[0, 0]])
    assert status == "infinite_bounds"
    assert roots.tolist() == [[0, 0]]


@pytest.mark.parametrize("shape", [(), (1,), (7,), (8, 8), (5, 1, 12)])
def test_the_tree_holds_each_cell_once(shape):
    order = z_order([np.random.default_rng(0).random(length) for length in shape])
    assert sorted(order) == list(range(np.prod(shape, dtype=int)))
    assert sorted(leaves_in_order(len(order))) == list(range(len(order), 2 * len(order)))
