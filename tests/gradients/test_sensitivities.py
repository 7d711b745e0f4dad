import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from reference import cases

import jaxdyn as jd
from jaxdyn.io.sweep_file import read_sweep_file
from jaxdyn.plot.saving import standard_figures
from jaxdyn.report import summary
from jaxdyn.schema import flag_codes

POLLINATOR = jd.models.pollinator_reduced


def three_parts(state, p):
    """A fold at a = 0 beside a root that stays, and a spiral that turns into a node at w = 0."""
    x, u, v = state
    return (p.a - (x - 1) ** 2) * (4 - x), p.g * x * u + v, -p.w * u + p.g * x * v


THREE_PARTS = jd.Model(
    three_parts, {"x": (0, 5), "u": (-1, 1), "v": (-1, 1)}, {"a": 0.25, "g": 3.0, "w": 2.0}
)


def statuses(ds):
    meanings = {code: meaning for meaning, code in flag_codes(ds.gradient_status.attrs).items()}
    return [meanings[code] for code in ds.gradient_status.values]


@pytest.fixture(scope="module")
def study(sweeps):
    spec = read_sweep_file(sweeps / "pollinator_reduced_sensitivities.toml")
    grid = {"epsilon": [1.5, 8, 17], "c": [20, 3.5], "beta": [0.01, 5]}
    assert list(spec.grid) == list(grid)
    return grid, spec.options, jd.sweep(spec.model, grid, analyses=spec.analyses, options=spec.options)


@pytest.fixture(scope="module")
def parts():
    return jd.sensitivities(THREE_PARTS, {"a": [0.25, 0, 1e-10, -1], "g": [3, -1e9], "w": [2, 0]})


def test_the_reference_case(study):
    (case,) = cases("sensitivity")
    cell = study[2].sel(epsilon=1.5, c=3.5, beta=0.01).isel(equilibrium=3)
    np.testing.assert_allclose(cell.equilibrium_state, list(case["state"].values()), rtol=1e-9)
    for name, derivatives in case["derivatives"].items():
        found = cell.equilibrium_gradient.sel(wrt=name)
        np.testing.assert_allclose(found, list(derivatives.values()), rtol=1e-9)


def test_every_derivative_agrees_with_differences_of_sweeps(study):
    grid, _, ds = study
    for name, value in (POLLINATOR.parameters | grid).items():
        ahead, behind = (jd.equilibria(POLLINATOR, grid | {name: np.add(value, h)}) for h in (1e-6, -1e-6))
        states = (ahead.equilibrium_state.values - behind.equilibrium_state.values) / 2e-6
        leading = (ahead.eigenvalue_real.values - behind.eigenvalue_real.values)[..., 0] / 2e-6
        np.testing.assert_allclose(ds.equilibrium_gradient.sel(wrt=name), states, rtol=1e-6, atol=1e-7)
        np.testing.assert_allclose(ds.eigenvalue_gradient.sel(wrt=name), leading, rtol=1e-6, atol=1e-7)


def test_a_complex_pair_and_a_stiff_node_have_their_closed_forms(parts):
    root = parts.sel(a=0.25, g=3, w=2).isel(equilibrium=1)
    assert root.eigenvalue_imag[0] != 0
    np.testing.assert_allclose(root.equilibrium_gradient.sel(state="x"), [1, 0, 0], atol=1e-13)
    np.testing.assert_allclose(root.eigenvalue_gradient, [3, 1.5, 0], atol=1e-12)
    np.testing.assert_allclose(root.eigenvalue_elasticity, [1 / 6, 1, 0], atol=1e-12)
    stiff = parts.sel(a=0.25, g=-1e9, w=2).isel(equilibrium=2)
    np.testing.assert_allclose(stiff.eigenvalue_gradient, [-1, 0, 0], atol=1e-12)


def test_a_root_at_a_fold_is_nan_and_the_others_stand(parts):
    cell = parts.sel(a=0, g=3, w=2)
    assert statuses(cell) == ["singular", "ok", "empty"]
    assert (
        cell.equilibrium_gradient[[0, 2]].isnull().all() and cell.eigenvalue_gradient[[0, 2]].isnull().all()
    )
    np.testing.assert_allclose(cell.eigenvalue_gradient[1], [0, 4, 0], atol=1e-12)
    beside = parts.sel(a=1e-10, g=3, w=2, state="x", wrt="a")
    np.testing.assert_allclose(beside.equilibrium_gradient, [-5e4, 5e4, 0], rtol=1e-8)


def test_a_repeated_eigenvalue_has_no_derivative_but_its_equilibrium_has(parts):
    root = parts.sel(a=0.25, g=3, w=0).isel(equilibrium=[1])
    assert statuses(root) == ["repeated_eigenvalue"]
    assert root.eigenvalue_gradient.isnull().all() and root.equilibrium_gradient.notnull().all()


def test_an_infinite_derivative_is_flagged_and_wrt_defaults_to_all_without_axes():
    model = jd.Model(lambda x, p: jnp.sqrt(p.a) + p.b - x, {"x": (0, 9)}, {"a": 0.0, "b": 2.0})
    ds = jd.sensitivities(model)
    assert statuses(ds) == ["not_smooth"]
    np.testing.assert_array_equal(ds.equilibrium_gradient[0, 0], [np.nan, 1])


def test_elasticities_are_the_same_in_any_part_and_in_any_store(study, tmp_path):
    grid, options, ds = study
    values = xr.concat(
        [ds.get(n, v) + 0.0 * ds.n_stable for n in ds.wrt.values for v in [POLLINATOR.parameters[n]]], "wrt"
    )
    expected = ds.equilibrium_gradient * values / ds.equilibrium_state.where(ds.equilibrium_state != 0)
    for part in ({"wrt": 0}, {"wrt": [5, 1], "c": 0}, {"epsilon": slice(None, None, -2), "state": 1}, {}):
        np.testing.assert_allclose(ds.equilibrium_elasticity.isel(part), expected.isel(part), rtol=1e-14)
    names = ["equilibrium_elasticity", "eigenvalue_elasticity"]
    for keywords in ({"out": tmp_path / "a.zarr", "chunk_size": 5}, {"variables": names}):
        other = jd.sensitivities(POLLINATOR, grid, **options["sensitivities"], **keywords)
        xr.testing.assert_allclose(other[names], ds[names], atol=1e-12)


@pytest.mark.parametrize(("wrt", "words"), [("epsilom", "Did you mean 'epsilon'"), ([], "at least one")])
def test_bad_wrt_is_refused(wrt, words):
    with pytest.raises(jd.InputError, match=words):
        jd.sensitivities(POLLINATOR, wrt=wrt)


def test_maps_are_centred_on_zero_and_bars_are_ranked(study):
    ds = study[2]
    ax = jd.plot.sensitivities(ds.sel(beta=0.01), of="x3", wrt="c")
    (norm,) = {artist.norm for artist in [*ax.images, *ax.collections] if artist.get_array().ndim < 3}
    assert norm.vmin == -norm.vmax < 0
    cell = ds.sel(epsilon=1.5, c=3.5, beta=0.01)
    widths = [bar.get_width() for bar in jd.plot.elasticities(cell, of="x2").patches]
    np.testing.assert_allclose(widths, sorted(cell.equilibrium_elasticity.values[3, 0], key=abs))
    assert {"sensitivity_beta", "elasticities"} <= {suffix for suffix, _ in standard_figures(ds)}
    assert any(line.startswith("    x2: sigma +0.981, mu2 -0.63") for line in summary(cell))


def test_the_summary_counts_roots_with_no_derivative(parts):
    assert any("equilibria at a fold" in line for line in summary(parts))


def test_a_larger_model_agrees_with_dense_linear_algebra():
    matrix = np.random.default_rng(1).normal(size=(5, 5)) - 3 * np.eye(5)
    change = np.diag(np.arange(5.0))
    states = {f"x{i}": (-50, 50) for i in range(5)}
    model = jd.Model(lambda x, p: (matrix + p.a * change) @ x + p.b, states, {"a": 0.0, "b": 1.0})
    root = jd.sensitivities(model, wrt="a").isel(equilibrium=0, wrt=0)
    x = -np.linalg.solve(matrix, np.ones(5))
    np.testing.assert_allclose(root.equilibrium_gradient, -np.linalg.solve(matrix, change @ x), rtol=1e-11)
    values, vectors = np.linalg.eig(matrix)
    rates = np.diag(np.linalg.solve(vectors, change @ vectors))
    np.testing.assert_allclose(root.eigenvalue_gradient, rates[values.real.argmax()].real, rtol=1e-10)
