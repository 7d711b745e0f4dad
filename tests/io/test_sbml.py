import re
from fractions import Fraction

import jax
import libsbml
import numpy as np
import pytest
import roadrunner
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sbml_writer import sbml_text
from scipy.integrate import solve_ivp

import jaxdyn as jd
from jaxdyn import InputError
from jaxdyn.io.imported import import_notes
from jaxdyn.io.sbml.conservation import conservation_laws
from jaxdyn.model import Parameters
from jaxdyn.numerics.system import System

ENZYME = {
    "species": {"ES": 0.0, "E": 1.0, "S": 5.0, "P": 0.5},
    "parameters": {"k": 2.0, "back": 0.3},
    "compartments": {"cell": 2.0},
    "reactions": [
        ("E + S -> ES", "cell*(k*E*S - off*ES)", {"off": 0.5}),
        ("ES -> E + P", "cell*k*ES", {"k": 0.7}),
        ("P -> S", "cell*back*P"),
    ],
}


def set_stoichiometry_by_rule(model):
    product = model.getReaction(0).getProduct(0)
    if model.getLevel() == 2:
        product.createStoichiometryMath().setMath(libsbml.parseL3Formula("1 + k"))
        return
    product.setId("made")
    assignment = model.createInitialAssignment()
    assignment.setSymbol("made")
    assignment.setMath(libsbml.parseL3Formula("1 + k"))


YIELD = {"species": {"A": 1.0, "B": 0.0}, "parameters": {"k": 0.6}, "reactions": [("A -> B", "k*A")]}
NETWORKS = {
    "enzyme": ENZYME,
    "enzyme in level 2": ENZYME | {"level": (2, 4)},
    "compartments and amounts": {
        "compartments": {"cell": 2.0, "nucleus": 0.25},
        "species": {
            "A": {"InitialAmount": 3.0},
            "B": {"InitialConcentration": 1.0, "Compartment": "nucleus"},
            "D": {"InitialConcentration": 0.4, "HasOnlySubstanceUnits": True, "Compartment": "nucleus"},
        },
        "reactions": [("A -> B", "0.8*A - 0.1*B"), ("2 B -> D", "nucleus*B^2 - 0.3*D")],
    },
    "rules and functions": {
        "functions": {"hill": "lambda(x, K, x^2/(K^2 + x^2))", "twice": "lambda(k, 2*hill(k, 1))"},
        "species": {
            "feed": {"InitialAmount": 3.0, "BoundaryCondition": True},
            "X": 0.0,
            "Y": 1.0,
            "both": {},
            "drive": {"InitialConcentration": 1.0, "BoundaryCondition": True},
        },
        "compartments": {"cell": 1.5},
        "parameters": {"k": 0.5, "k2": None, "gate": 0.2, "forcing": None, "t": 0.3, "pi_": 3.0},
        "starts": {"k2": "3*k + Y", "X": "feed/k2"},
        "assignments": {"both": "X + Y", "forcing": "1 + sin(time)/2"},
        "rates": {"gate": "twice(both) - gate + J1/10", "drive": "-t*drive"},
        "reactions": [
            ("feed -> X", "k*feed*forcing"),
            ("X + drive -> 1.5 Y", "k2*X*drive"),
            ("Y ->", "gate*Y"),
        ],
    },
    "growing compartment": {
        "species": {"A": 2.0, "B": 0.5, "inert": 1.0},
        "rates": {"cell": "0.2*cell*B/(1 + B)"},
        "reactions": [("A -> B", "cell*(A - 0.3*B)")],
    },
    "epidemic by rate rules": {
        "species": {"S": 0.9, "I": 0.1, "R": 0.0},
        "parameters": {"b": 3.0, "g": 1.0},
        "rates": {"S": "-b*S*I/(S + I + R) + R/10", "I": "I*(S*b/(R + I + S) - g)", "R": "g*I - 0.1*R"},
    },
    "conversion factor": YIELD | {"edit": lambda model: model.getSpecies("B").setConversionFactor("k")},
    "assigned stoichiometry": YIELD | {"edit": set_stoichiometry_by_rule},
    "stoichiometry in MathML": YIELD | {"edit": set_stoichiometry_by_rule, "level": (2, 4)},
    "mathematics": {
        "level": (3, 2),
        "parameters": {"x": 0.4, "y": 0.0, "z": 0.0},
        "rates": {
            "x": "piecewise(1, x < 0.1, -x/9, 0.2 < x < 0.9 && !(x == 5), 0)",
            "y": "root(3, x) + sqrt(x) + log(2, x) + log10(x) + ln(x) + sec(x) + coth(x) + arccsch(x) + pi",
            "z": "min(x, 1, 2) + rem(-7, 2) + quotient(-7, 2) + ceil(x) + exponentiale"
            " + piecewise(1, xor(x > 0, x > 1), 0)",
        },
    },
}
ELIMINATED = {
    "enzyme": {"E", "S"},
    "enzyme in level 2": {"E", "S"},
    "compartments and amounts": {"A"},
    "growing compartment": {"A", "inert"},
    "epidemic by rate rules": {"S"},
    "conversion factor": {"A"},
}


def roadrunner_trajectory(text, names, times):
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-13
    document = libsbml.readSBMLFromString(text)
    concentrations = [s.getId() for s in document.getModel().species if not s.getHasOnlySubstanceUnits()]
    columns = [f"[{name}]" if name in concentrations else name for name in names]
    return np.array(runner.simulate(times=list(times), selections=columns))


@pytest.mark.parametrize("name", NETWORKS)
def test_trajectories_agree_with_libroadrunner(load, name):
    text = sbml_text(**NETWORKS[name])
    model, times = load("network.xml", text), np.linspace(0, 4, 9)
    totals = {key.removeprefix("total_") for key in model.parameters if key.startswith("total_")}
    assert totals == ELIMINATED.get(name, set())
    assert totals.isdisjoint(model.states)
    p, start = np.array(list(model.parameters.values())), list(model.initial.values())
    with jax.enable_x64(True):
        field = jax.jit(System(model).field)
        ours = solve_ivp(lambda t, x: field(x, p, t), (0, 4), start, "DOP853", times, rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(
        ours.y.T, roadrunner_trajectory(text, model.states, times), rtol=1e-7, atol=1e-9
    )


def test_totals_become_parameters_and_bound_the_states(load):
    model = load("enzyme.sbml", sbml_text(**ENZYME))
    expected = {"k": 2, "back": 0.3, "cell": 2, "J1_off": 0.5, "J2_k": 0.7, "total_E": 1, "total_S": 5.5}
    assert model.parameters == expected
    assert model.states["ES"][1](Parameters(expected | {"total_S": 0.25})) == 0.25
    assert model.equations["ES"] == "(J1 - J2)/cell"
    notes = "\n".join(import_notes(model))
    assert "S + ES + P = total_S = 5.5" in notes
    assert "ES=0:min(total_E, total_S), P=0:total_S" in notes


def test_no_equilibrium_needs_a_negative_amount_of_an_eliminated_species(load):
    # With A = total - B - C, the rates also vanish at B = C = 1, where A = -0.5 if the total is 1.5.
    reactions = [("A -> B", "A^2"), ("B -> A", "B/4"), ("B -> C", "B - C")]
    model = load("corner.xml", sbml_text(species={"A": 1.0, "B": 0.0, "C": 0.0}, reactions=reactions))
    totals = np.linspace(0.5, 3, 11)
    ds = jd.equilibria(model, {"total_A": totals})
    assert ds.n_equilibria.values.tolist() == [1] * 11
    free = (np.sqrt(1 + 32 * totals) - 1) / 16
    np.testing.assert_allclose(ds.equilibrium_state[:, 0, 0], 4 * free**2, rtol=1e-9)


def test_a_parameter_that_only_sets_a_total_gives_way_to_it(load):
    network = ENZYME | {"parameters": ENZYME["parameters"] | {"E0": 3.0}, "starts": {"E": "2*E0"}}
    model = load("enzyme.xml", sbml_text(**network))
    assert model.parameters["total_E"] == 6
    assert "E0" not in model.parameters
    assert "no longer follows E0" in "".join(import_notes(model))


def test_an_initial_assignment_follows_the_sweep(load, rates):
    text = sbml_text(parameters={"x": 5.0, "k": 1.0, "k2": None}, starts={"k2": "3*k + x"}, rates={"x": "k2"})
    assert rates(load("m.xml", text), [100], k=2) == [11]


@given(arrays(int, (5, 3), elements=st.integers(-2, 2)))
def test_laws_are_a_basis_of_the_left_null_space(matrix):
    changes = {i: {j: Fraction(int(entry)) for j, entry in enumerate(row)} for i, row in enumerate(matrix)}
    laws = conservation_laws(changes)
    weights = np.array([[law.get(i, 0) for i in range(5)] for law in laws.values()])
    assert len(laws) == 5 - np.linalg.matrix_rank(matrix)
    assert not (weights @ matrix).any()
    assert (weights[:, list(laws)] == np.eye(len(laws))).all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_change_nothing(load, encoding):
    text = sbml_text(**ENZYME, edit=lambda model: model.setName("Modèle"))
    saved = text.replace("UTF-8", encoding).replace("\n", "\r\n").encode(encoding)
    assert vars(load("m.xml", saved).field) == vars(load("m.xml", text).field)


def add_event(model):
    event = model.createEvent()
    event.setId("dose")
    event.createTrigger().setMath(libsbml.parseL3Formula("time > 1"))


def with_law(law, **changes):
    return sbml_text(**YIELD | {"reactions": [("A -> B", law)], "level": (2, 4)} | changes)


PLAIN = with_law("k*A")
REFUSED = {
    "event 'dose': Events are not supported": with_law("A", edit=add_event),
    "Algebraic rules are not": with_law(
        "A", edit=lambda model: model.createAlgebraicRule().setMath(libsbml.parseL3Formula("k - 1"))
    ),
    "Fast reactions are not": with_law("A", edit=lambda model: model.getReaction(0).setFast(True)),
    "reaction 'J1': Delays are not": with_law("delay(A, 1)"),
    "'factorial' is not supported": with_law("factorial(A)"),
    "Recursive": with_law("f(A)", functions={"f": "lambda(x, g(x))", "g": "lambda(x, f(x))"}),
    "Unknown name 'kk'. Did you mean 'k'": with_law("kk*A"),
    "'k' has no value": with_law("k*A", parameters={"k": None}),
    "no kinetic law": with_law("A", edit=lambda model: model.getReaction(0).unsetKineticLaw()),
    "Both a rule and reactions": with_law("A", rates={"A": "1"}),
    "varies by an assignment rule": with_law("A", assignments={"cell": "1 + time"}),
    "Nothing in the model changes": sbml_text(species={"A": 1.0}),
    "package 'comp'": sbml_text(**YIELD).replace(
        "<sbml ",
        '<sbml xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" ',
    ),
    "entities are not allowed": PLAIN.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "aa">]><sbml', 1),
    "malformed or cut short": PLAIN[:400],
    "not SBML": "<html/>",
    "Invalid SBML": PLAIN.replace('value="0.6"', 'value="0,6"'),
    "'3,5' is not a number": PLAIN.replace("<ci> k </ci>", "<cn> 3,5 </cn>"),
    "nested deeper": PLAIN.replace("<ci> k </ci>", "<apply><abs/>" * 9000 + "<cn>1</cn>" + "</apply>" * 9000),
    "10,000 elements": PLAIN.replace("<ci> k </ci>", "<ci> k </ci>" * 50_000),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_their_cause(load, message):
    with pytest.raises(InputError, match=f"m.xml: .*{re.escape(message)}"):
        load("m.xml", REFUSED[message])


def test_attributes_that_level_3_demands_may_be_left_out(load):
    text = sbml_text(**ENZYME)
    terse = re.sub(r' (constant|fast|reversible|boundaryCondition|hasOnlySubstanceUnits)="\w+"', "", text)
    assert vars(load("m.xml", terse).field) == vars(load("m.xml", text).field)


def test_a_formula_may_be_long(load, rates):
    long = PLAIN.replace("<ci> k </ci>", "<apply><plus/>" + "<cn>1</cn>" * 3000 + "</apply>")
    assert rates(load("m.xml", long), [0.5]) == [1500]
