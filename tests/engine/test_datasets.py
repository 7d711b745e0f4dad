import numpy as np
import pytest
import xarray as xr
from engine_toy import GRID, assert_right, toy_sweep

import jaxdyn as jd
from jaxdyn.io import datasets
from jaxdyn.io.atomic import atomic_path
from jaxdyn.schema import FORMAT_VERSION, flag_codes


@pytest.mark.parametrize("grid", [GRID, {}])
def test_netcdf_keeps_everything_and_plain_xarray_reads_it(grid, tmp_path):
    file = tmp_path / "résultats" / "toy.nc"
    ds = toy_sweep(grid, out=file)
    xr.testing.assert_identical(jd.open_dataset(file), ds)
    with xr.open_dataset(file) as plain:
        assert_right(plain, grid)
        assert plain.state.values.tolist() == ["ξ"]
        assert (plain.toy_status.dtype, plain["count"].dtype, plain.reached.dtype) == ("int8", "int16", bool)
        assert plain.curve_type.dtype.kind in "OU"
        assert flag_codes(plain.toy_status.attrs) == {"not_computed": 0, "ok": 1}


def test_a_file_can_be_replaced_while_its_dataset_is_in_use(tmp_path):
    toy_sweep(out=tmp_path / "toy.nc")
    earlier = jd.open_dataset(tmp_path / "toy.nc")
    toy_sweep(out=tmp_path / "toy.nc", scale=2.0)
    assert_right(earlier)


def test_a_store_can_be_saved_as_netcdf_by_xarray(tmp_path):
    toy_sweep(out=tmp_path / "toy.zarr").to_netcdf(tmp_path / "toy.nc")
    assert_right(jd.open_dataset(tmp_path / "toy.nc"))


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxdyn.analyses.header.FORMAT_VERSION", FORMAT_VERSION + 1)
    toy_sweep({}, out=tmp_path / "toy.nc")
    with pytest.raises(jd.InputError, match=r"newer jaxdyn.*Upgrade"):
        jd.open_dataset(tmp_path / "toy.nc")


def test_an_older_format_is_migrated(tmp_path, monkeypatch):
    toy_sweep({}, out=tmp_path / "toy.nc")
    monkeypatch.setattr(datasets, "FORMAT_VERSION", FORMAT_VERSION + 1)
    monkeypatch.setitem(datasets._MIGRATIONS, FORMAT_VERSION, lambda ds: ds.rename(total="doubled"))
    ds = jd.open_dataset(tmp_path / "toy.nc")
    assert "doubled" in ds
    assert ds.attrs["format_version"] == FORMAT_VERSION + 1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing.nc", "no result"),
        ("text.nc", "damaged"),
        ("cut.nc", "damaged"),
        ("empty.zarr", "damaged"),
        ("theirs.nc", "not a jaxdyn result"),
    ],
)
def test_what_is_not_a_result_is_refused(name, message, tmp_path):
    (tmp_path / "text.nc").write_text("a,b")
    (tmp_path / "empty.zarr").mkdir()
    datasets.write_netcdf(xr.Dataset({"x": ("y", np.arange(999))}), tmp_path / "theirs.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "theirs.nc").read_bytes()[:2000])
    with pytest.raises(jd.InputError, match=message):
        jd.open_dataset(tmp_path / name)


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    file = tmp_path / "figure.svg"
    file.write_text("whole")
    with pytest.raises(KeyboardInterrupt), atomic_path(file) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]
