"""Writes small SBML networks for the tests, through libsbml."""

import re

import libsbml


def sbml_text(
    *,
    species=None,
    reactions=(),
    parameters=None,
    compartments=None,
    functions=None,
    assignments=None,
    rates=None,
    starts=None,
    level=(3, 1),
    edit=None,
):
    """A species is a concentration, or a dict of libsbml attributes.

    A reaction is ``("2 A + B -> C", law)``, with a dict of local parameters as an optional third item.
    """
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    ruled = {**(assignments or {}), **(rates or {})}
    for name, formula in (functions or {}).items():
        _set(model.createFunctionDefinition(), Id=name, Math=formula)
    compartments = compartments or {"cell": 1.0}
    for name, size in compartments.items():
        _set(model.createCompartment(), Id=name, Size=size, Constant=name not in ruled, SpatialDimensions=3)
    for name, given in (species or {}).items():
        usual = {"Compartment": next(iter(compartments)), "HasOnlySubstanceUnits": False}
        given = given if isinstance(given, dict) else {"InitialConcentration": given}
        _set(
            model.createSpecies(), **usual | {"BoundaryCondition": False, "Constant": False} | given, Id=name
        )
    for name, value in (parameters or {}).items():
        _set(model.createParameter(), Id=name, Value=value, Constant=name not in ruled)
    for name, formula in (starts or {}).items():
        _set(model.createInitialAssignment(), Symbol=name, Math=formula)
    for name, formula in ruled.items():
        rule = model.createRateRule() if name in (rates or {}) else model.createAssignmentRule()
        _set(rule, Variable=name, Math=formula)
    for number, reaction in enumerate(reactions, start=1):
        _add_reaction(model, f"J{number}", *reaction)
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(document)


def _add_reaction(model, name, scheme, formula, local=None):
    reaction = _set(model.createReaction(), Id=name, Reversible=False, Fast=False)
    for side, create in zip(
        scheme.split("->"), (reaction.createReactant, reaction.createProduct), strict=True
    ):
        for number, species in re.findall(r"([\d.]*) *([A-Za-z]\w*)", side):
            _set(create(), Species=species, Stoichiometry=float(number or 1), Constant=True)
    law = _set(reaction.createKineticLaw(), Math=formula)
    for key, value in (local or {}).items():
        _set(
            law.createLocalParameter() if model.getLevel() > 2 else law.createParameter(), Id=key, Value=value
        )


def _set(element, **attributes):
    for name, value in attributes.items():
        if value is not None:
            getattr(element, f"set{name}")(libsbml.parseL3Formula(value) if name == "Math" else value)
    return element
