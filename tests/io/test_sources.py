import contextlib
import re
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sbml_writer import sbml_text

import jaxdyn as jd
from jaxdyn import InputError
from jaxdyn.numerics.system import System

# Schlögl's reaction, which has one or three equilibria, with a product that decays.
SOURCES = {
    "model.py": """
import jaxdyn as jd
from schlogl_terms import cubic

def field(state, p):
    x, y = state
    return p.a - p.b*x + cubic(x), x - y

model = jd.Model(field, {"x": (0, 10), "y": (0, 10)}, {"a": 1.0, "b": 2.0})
""",
    "model.toml": """
[equations]
x = "a - b*x + cubic"
y = "x - y"
[definitions]
cubic = "3*x^2 - x^3"
[states]
x = [0, "10 + a"]
y = [0, inf]
[parameters]
a = { from = 0.1, to = 1, points = 3 }
b = [2]
""",
    "model.ode": """
par a=1, b=2
cubic(u)=3*u^2-u^3
x'=a-b*x+cubic(x)
dy/dt=x-y
z[1..2]=if(x>[j])then(1)else(0)
init x=1
set other {a=2}
done
""",
    "model.xml": sbml_text(
        species={"x": 1.0, "y": 0.0},
        parameters={"a": 1.0, "b": 2.0},
        functions={"cube": "lambda(u, u^3)"},
        starts={"y": "piecewise(a, b > 1, 0)"},
        reactions=[("-> x", "a - b*x"), ("2 x -> 3 x", "k*x^2 - cube(x)", {"k": 3.0}), ("-> y", "x - y")],
    ),
}


@pytest.fixture(scope="module")
def models(saved, load):
    saved("schlogl_terms.py", "def cubic(x):\n    return 3*x**2 - x**3")
    return {name: load(name, text) for name, text in SOURCES.items()}


@pytest.mark.parametrize("name", SOURCES)
def test_every_source_gives_the_true_map(models, name):
    a, b = np.linspace(0.05, 1.2, 12), np.linspace(1.1, 3.3, 10)
    model = jd.load_model(models[name].source).with_bounds({"x": (0, 10), "y": (0, 10)})
    ds = jd.equilibria(model, {"a": a, "b": b})
    roots = np.array([[np.roots([-1, 3, -slope, feed]) for slope in b] for feed in a])
    real = np.sort(np.where(roots.imag == 0, roots.real, np.nan))
    assert np.unique(ds.n_equilibria).tolist() == [1, 3]
    np.testing.assert_allclose(ds.equilibrium_state.sel(state="y")[..., :3], real, rtol=1e-9)
    np.testing.assert_array_equal(ds.n_stable, (np.isfinite(real).sum(-1) + 1) // 2)


def test_loaded_models_reach_another_process(models):
    script = """
import pickle, sys
from jaxdyn.numerics.system import System
print(*(System(model).fingerprint for model in pickle.load(sys.stdin.buffer)))
"""
    sent = cloudpickle.dumps(list(models.values()))
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True, check=True)
    assert done.stdout.decode().split() == [System(model).fingerprint for model in models.values()]


def test_a_built_in_model_loads_by_name():
    model = jd.load_model("food_chain")
    assert (model.field, model.source) == (jd.models.food_chain.field, "food_chain")


TWO_MODELS = "import jaxdyn as jd\nfirst, second = jd.models.food_chain, jd.models.leafhopper\nother = 1"


def test_a_python_file_may_hold_several_models(saved):
    search_path = list(sys.path)
    assert jd.load_model(f"{saved('two.py', TWO_MODELS)}:second").name == "leafhopper"
    assert sys.path == search_path


@pytest.mark.parametrize(
    ("text", "choice", "message"),
    [
        (TWO_MODELS, "", "Say which model"),
        (TWO_MODELS, ":frist", "Did you mean 'first'"),
        (TWO_MODELS, ":other", "not a jaxdyn.Model"),
        ("x = 1\n1/0", "", "line 2: ZeroDivisionError"),
        ("x = (", "", "SyntaxError"),
        ("x = 1", "", "makes no jaxdyn.Model"),
    ],
)
def test_faults_in_a_python_file(saved, text, choice, message):
    with pytest.raises(InputError, match=message):
        jd.load_model(f"{saved('bad.py', text)}{choice}")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("lefhopper", "Did you mean 'leafhopper'"),
        ("m.txt", "what kind"),
        ("m.xml", "not exist"),
        (3, "Expected"),
    ],
)
def test_unknown_sources(source, message):
    with pytest.raises(InputError, match=message):
        jd.load_model(source)


@pytest.mark.parametrize("name", ["model.toml", "model.ode", "model.xml"])
@settings(max_examples=200)
@given(data=st.data())
def test_a_damaged_file_gives_a_model_or_our_error(load, name, data):
    # Whole elements and values, so that most damaged XML is still well formed.
    pieces = re.findall(r'<ci>.*?</ci>|<[^<>]*/>(?<!"/>)|\w+|\W', SOURCES[name])
    places = st.sampled_from([i for i, piece in enumerate(pieces) if piece != " "])
    strangers = st.sampled_from(["", "nan", "-1", "1e999", "0", "true", "\\", "[", "%", "é", *pieces])
    for place, stranger in data.draw(st.lists(st.tuples(places, strangers), min_size=1, max_size=3)):
        pieces[place] = stranger
    kept = data.draw(st.sampled_from([None, None, None, data.draw(places)]))
    with contextlib.suppress(InputError):
        model = load(f"damaged_{name}", "".join(pieces[:kept]))
        assert System(model).n_states == len(model.states)
