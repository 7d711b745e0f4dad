"""Reads SBML files, through python-libsbml."""

from pathlib import Path

from jaxdyn.errors import InputError
from jaxdyn.io.equations import Field, linked_bound
from jaxdyn.io.expressions.formulas import Expression
from jaxdyn.io.expressions.writing import written
from jaxdyn.io.imported import ImportedModel
from jaxdyn.io.sbml.document import MAX_BYTES, open_document
from jaxdyn.io.sbml.mathml import TIME
from jaxdyn.io.sbml.network import Network
from jaxdyn.io.sbml.reduction import Reduction
from jaxdyn.io.text import located, read_text
from jaxdyn.model import Bounds, Model


def read_sbml(path: Path) -> Model:
    """The model in an SBML file, with its conservation laws removed."""
    text = read_text(path, max_bytes=MAX_BYTES)
    with located(path):
        document = open_document(text)
        return _reduced_model(Network(document.getModel()), path.stem)


def _reduced_model(network: Network, name: str) -> Model:
    equations = {key: written(state.rate.postfix) for key, state in network.states.items()}
    reduction = Reduction(network)
    if not network.states:
        raise InputError("Nothing in the model changes: it needs a reaction or a rate rule.")
    linker = network.linker()
    rates = linker.link(state.rate for state in network.states.values())
    # Sweeping one of these would change nothing, so it is better an unknown name than a flat map.
    idle = reduction.superseded - set(rates.inputs)
    parameters = {key: value for key, value in network.parameters.items() if key not in idle}
    bounds: dict[str, Bounds] = {}
    for key in network.states:
        upper = Expression(reduction.upper_bound(key), f"the upper bound of {key!r}")
        bounds[key] = (
            reduction.lower_bound(key),
            linked_bound(linker, upper, written(upper.postfix), parameters),
        )
    model = ImportedModel(
        Field(rates, tuple(network.states), TIME),
        bounds,
        parameters,
        name=name,
        initial={key: network.initial[key] for key in network.states},
        description="\n".join(f"{key} = {written(rule.postfix)}" for key, rule in network.assigned.items()),
        remarks=reduction.remarks,
    )
    model.equations = {key: equations[key] for key in network.states}
    return model
