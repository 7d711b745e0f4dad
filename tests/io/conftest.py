import jax
import numpy as np
import pytest

import jaxdyn as jd
from jaxdyn.model import Parameters


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Saves text or bytes under a name, and gives the path."""
    folder = tmp_path_factory.mktemp("models")

    def save(name, content):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return save


@pytest.fixture(scope="session")
def load(saved):
    return lambda name, content: jd.load_model(saved(name, content))


@pytest.fixture(scope="session")
def rates():
    """A model's field at a state, with some parameters changed."""

    def evaluate(model, state, t=0.0, **changed):
        with jax.enable_x64(True):
            p = Parameters(model.with_parameters(changed).parameters)
            return np.array(model.field(np.array(state, float), p, t), float)

    return evaluate
