from dataclasses import dataclass

import jax
import numpy as np
import pytest
from engine_toy import MODEL, Probe, toy_sweep

import jaxdyn as jd
from jaxdyn.analyses.options import configured
from jaxdyn.cli import main

HAS_GPU = jax.default_backend() == "gpu"


@dataclass(frozen=True, kw_only=True)
class Search:
    starts: int = 8
    rtol: float = 1e-6
    wrt: tuple[str, ...] | None = None
    certify: bool = False


def test_options_take_their_fields_types():
    search = configured(Search, {"starts": np.int64(3), "rtol": 1, "wrt": np.array(["a"]), "certify": True})
    assert search == Search(starts=3, rtol=1.0, wrt=("a",), certify=True)
    assert (type(search.starts), type(search.rtol)) == (int, float)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 3}, "Unknown search option 'start'. Did you mean 'starts'"),
        ({"starts": 2.5}, "starts cannot be 2.5: .*integer"),
        ({"starts": True}, "starts must be a number"),
        ({"rtol": "small"}, "rtol cannot be 'small'"),
        ({"wrt": [1]}, r"wrt cannot be \[1\]"),
        ([], "must map names to values"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(jd.InputError, match=message):
        configured(Search, options)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"analyses": ["equilibrium"]}, "Did you mean 'equilibria'"),
        ({"analyses": []}, "No analysis"),
        ({"analyses": [3]}, "list of names"),
        ({"options": {"equilibra": {}}}, "Did you mean 'equilibria'"),
        ({"options": {"equilibria": {"certfy": True}}}, "Did you mean 'certify'"),
        ({"options": ["certify"]}, "options must map"),
        ({"variables": ["n_stabel"]}, "Did you mean 'n_stable'"),
    ],
)
def test_bad_analyses_are_named(keywords, message):
    with pytest.raises(jd.InputError, match=message):
        jd.sweep(MODEL, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"chunksize": 4}, "Did you mean 'chunk_size'"),
        ({"chunk_size": 0}, "at least 1"),
        ({"workers": "many"}, "workers cannot be 'many'"),
        ({"workers": 2, "client": object()}, "either"),
        ({"client": 3}, "must be a Dask Client"),
        ({"device": "gpus"}, "Did you mean 'gpu'"),
        ({"variables": ["cout"]}, "Did you mean 'count'"),
        ({"out": 3}, "out cannot be 3"),
        ({"out": "bucket://toy.zarr"}, "is a URL"),
        ({"out": "toy.csv"}, r"must end in \.nc"),
        ({"out": "file/toy.nc"}, "is a file, not a folder"),
        ({"out": "file/toy.zarr"}, "is a file, not a folder"),
        ({"out": "folder.nc"}, "it is a folder"),
    ],
)
def test_bad_execution_keywords_are_refused_before_any_work(keywords, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    (tmp_path / "folder.nc").mkdir()
    with pytest.raises(jd.InputError, match=message):
        toy_sweep(probe=Probe(tmp_path / "log"), **keywords)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "folder.nc"]


def test_a_gpu_is_used_or_refused_and_never_replaced():
    if HAS_GPU:
        assert toy_sweep(device="gpu").attrs["device"] == "gpu"
    else:
        with pytest.raises(jd.InputError, match=r"sees no GPU.*cuda13"):
            toy_sweep(device="gpu")
    assert toy_sweep(device="cpu").attrs["device"] == "cpu"


def test_info_tells_of_devices_and_gpu_builds(capsys):
    assert main(["info"]) == 0
    printed = capsys.readouterr().out
    assert jax.__version__ in printed
    assert jax.devices()[0].device_kind in printed
    assert ("cuda13" in printed) != HAS_GPU
