import math
import pickle

import cloudpickle
import jax
import numpy as np
import pytest
from reference import MODELS, case_id, cases

import jaxdyn as jd
from jaxdyn.model import Parameters


def rates(model, state, values):
    with jax.enable_x64(True):
        return np.array(model.field(np.array(state), Parameters(model.parameters | values)))


def test_there_are_twelve_models():
    assert len(jd.models.__all__) == 12


@pytest.mark.parametrize("name", jd.models.__all__)
def test_a_model_documents_its_equations_and_parameters(name):
    model = getattr(jd.models, name)
    explained = {
        word for line in model.__doc__.splitlines() if ":" in line for word in line.split(":")[0].split(", ")
    }
    assert explained >= set(model.parameters)
    assert all(f"{state}'" in model.__doc__ for state in model.states)
    assert pickle.loads(cloudpickle.dumps(model)).field is model.field


def test_symbols_are_greek_with_subscripts():
    assert [jd.models.leafhopper.symbols[name] for name in ("kappa1", "alpha", "E2")] == ["κ₁", "α", "E₂"]


@pytest.mark.parametrize("name", MODELS)
def test_states_and_defaults_are_the_reference_ones(name):
    model = getattr(jd.models, name)
    assert list(model.states) == MODELS[name]["states"]
    for parameter, value in MODELS[name]["parameters"].items():
        assert math.isclose(model.parameters[parameter], value, rel_tol=1e-15)


@pytest.mark.parametrize("case", cases("equilibria"), ids=case_id)
def test_the_field_vanishes_at_the_reference_equilibria(case):
    model = getattr(jd.models, case["model"])
    residuals = [rates(model, list(state.values()), case["parameters"]) for state in case["states"]]
    assert np.abs(residuals).max(initial=0) < 1e-12
