"""Opens an SBML document, and refuses what is unsafe to parse or is not an ODE."""

import re
from typing import Any
from xml.parsers import expat

import libsbml

from jaxdyn.errors import InputError
from jaxdyn.io.expressions.syntax import NUMBER

MAX_BYTES = 10_000_000
# libsbml recurses into nested elements, and through the terms of a flat sum, and would crash.
MAX_XML_DEPTH = 250
MAX_FORMULA_ELEMENTS = 10_000

_NUMBER = re.compile(rf"(?:[-+]?{NUMBER})?")
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
# Level 3 demands these attributes, but writers omit them and mean Level 2's defaults.
_HARMLESS = re.compile(
    r"required attribute '(constant|fast|reversible|boundaryCondition|hasOnlySubstanceUnits)' is missing"
)


def open_document(text: str) -> Any:
    """The checked libsbml document. Its model lives only as long as it does."""
    # The text is decoded already, so the encoding that it declares no longer holds.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + _DECLARATION.sub("", text)
    _Screen().check(text)
    document = libsbml.readSBMLFromString(text)
    _refuse_packages(document)
    for error in map(document.getError, range(document.getNumErrors())):
        message = " ".join(error.getMessage().split())
        is_fault = error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getPackage() in ("", "core")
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


class _Screen:
    """A first reading of the XML, for what libsbml would crash on or silently misread."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.parser.CharacterDataHandler, self.parser.StartDoctypeDeclHandler = self.text, self.doctype
        self.count = 0
        #: Each open element's tag, and how many elements came before it.
        self.opened: list[tuple[str, int]] = []

    def check(self, text: str) -> None:
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(f"The XML is malformed or cut short: {error}.") from None

    def doctype(self, *_: object) -> None:
        raise self.fault("XML entities are not allowed. Remove the DOCTYPE.")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not self.opened and tag != "sbml":
            raise self.fault(f"This is not SBML: it starts with <{name[:40]}>, not <sbml>.")
        if not self.opened and attributes.get("level", "").strip() == "1":
            raise self.fault("SBML Level 1 is not supported. Convert the file to Level 2 or 3.")
        self.count += 1
        self.opened.append((tag, self.count))
        if len(self.opened) > MAX_XML_DEPTH:
            raise self.fault(f"The XML is nested deeper than the limit of {MAX_XML_DEPTH} levels.")

    def text(self, text: str) -> None:
        if self.opened[-1][0] == "cn" and not _NUMBER.fullmatch(text.strip()):
            raise self.fault(f"{text.strip()[:40]!r} is not a number. Write decimals with a point.")

    def end(self, name: str) -> None:
        tag, before = self.opened.pop()
        if tag == "math" and self.count - before > MAX_FORMULA_ELEMENTS:
            raise self.fault(f"The formula has more than the limit of {MAX_FORMULA_ELEMENTS:,} elements.")

    def fault(self, problem: str) -> InputError:
        return InputError(f"line {self.parser.CurrentLineNumber}: {problem}")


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
