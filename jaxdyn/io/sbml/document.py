"""Opens an SBML document, and refuses what is unsafe to parse or is not an ODE."""

import re
from typing import Any
from xml.parsers import expat

import libsbml

from jaxdyn.errors import InputError

MAX_BYTES = 10_000_000
# libsbml recurses into nested elements, and through the terms of a flat sum, and would crash.
MAX_XML_DEPTH = 250
MAX_FORMULA_ELEMENTS = 10_000

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
# Level 3 demands these attributes, but writers omit them and mean Level 2's defaults.
_HARMLESS = re.compile(
    r"required attribute '(constant|fast|reversible|boundaryCondition|hasOnlySubstanceUnits)' is missing"
)


def open_document(text: str) -> Any:
    """The checked libsbml document. Its model lives only as long as it does."""
    # The text is decoded already, so the encoding that it declares no longer holds.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + _DECLARATION.sub("", text)
    _require_plain_xml(text)
    document = libsbml.readSBMLFromString(text)
    _refuse_packages(document)
    for error in map(document.getError, range(document.getNumErrors())):
        message = " ".join(error.getMessage().split())
        is_fault = error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getPackage() == "core"
        if is_fault and not _HARMLESS.search(message):
            detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
            detail = "" if detail.startswith("Reference") else detail[:300]
            raise InputError(f"line {error.getLine()}: Invalid SBML: {error.getShortMessage()}. {detail}")
    if document.getModel() is None:
        raise InputError("The SBML document holds no model.")
    _refuse_features(document.getModel())
    return document


def place_of(element: Any) -> str:
    name = element.getId()
    return f"line {element.getLine()}, {element.getElementName()}" + f" {name!r}" * bool(name)


def unsupported(feature: str) -> InputError:
    return InputError(f"{feature} are not supported: jaxdyn takes ordinary differential equations only.")


def _require_plain_xml(text: str) -> None:
    parser = expat.ParserCreate()
    # How many elements came before each of those that are open.
    opened: list[int] = []
    count = 0

    def refuse(problem: str) -> None:
        raise InputError(f"line {parser.CurrentLineNumber}: {problem}")

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if not opened and name.rpartition(":")[2] != "sbml":
            refuse(f"This is not SBML: it starts with <{name[:40]}>, not <sbml>.")
        if not opened and attributes.get("level", "").strip() == "1":
            refuse("SBML Level 1 is not supported. Convert the file to Level 2 or 3.")
        opened.append(count := count + 1)
        if len(opened) > MAX_XML_DEPTH:
            refuse(f"The XML is nested deeper than the limit of {MAX_XML_DEPTH} levels.")

    def end(name: str) -> None:
        if count - opened.pop() > MAX_FORMULA_ELEMENTS and name.rpartition(":")[2] == "math":
            refuse(f"The formula has more than the limit of {MAX_FORMULA_ELEMENTS:,} elements.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = lambda *_: refuse("XML entities are not allowed. Remove the DOCTYPE.")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"The XML is malformed or cut short: {error}.") from None


def _refuse_packages(document: Any) -> None:
    namespaces = document.getNamespaces()
    for index in range(namespaces.getLength() if document.getLevel() > 2 else 0):
        prefix = namespaces.getPrefix(index)
        if prefix and document.getPackageRequired(namespaces.getURI(index)):
            raise InputError(f"The SBML package {prefix!r} is not supported. Export the model as core SBML.")


def _refuse_features(model: Any) -> None:
    refused = {
        "Events": list(model.getListOfEvents()),
        "Algebraic rules": [rule for rule in model.getListOfRules() if rule.isAlgebraic()],
        "Fast reactions": [reaction for reaction in model.getListOfReactions() if reaction.getFast()],
    }
    for feature, elements in refused.items():
        if elements:
            raise InputError(f"{place_of(elements[0])}: {unsupported(feature)}")
