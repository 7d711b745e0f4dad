"""Finds the reader for a source that holds a model and nothing more."""

import copy
import re
from importlib import import_module
from pathlib import Path

from jaxdyn import models
from jaxdyn.errors import InputError, unknown_name
from jaxdyn.io.python_file import read_python
from jaxdyn.model import Model

_PYTHON = re.compile(r"(.*\.py)(?::(.*))?", re.IGNORECASE | re.DOTALL)


def read_model(source: str, folder: Path) -> Model:
    """A built-in model, or one from a Python, XPPAUT or SBML file whose path is relative to `folder`."""
    if "\0" in source:
        raise InputError(f"{source!r} is neither a model's name nor a path.")
    python = _PYTHON.fullmatch(source)
    path = folder / Path(python[1] if python else source)
    if python:
        model, name = read_python(path, python[2])
        return with_source(model, f"{path.resolve()}:{name}")
    if path.suffix.lower() == ".ode":
        return with_source(import_module("jaxdyn.io.xpp").read_ode(path), str(path.resolve()))
    if path.suffix.lower() in (".xml", ".sbml"):
        return with_source(import_module("jaxdyn.io.sbml").read_sbml(path), str(path.resolve()))
    if re.search(r"[./\\]", source):
        raise InputError(
            f"Cannot tell what kind of model {source!r} is. Name a built-in model, a sweep file (.toml), "
            "a Python file (file.py:name), an XPPAUT file (.ode) or an SBML file (.xml or .sbml)."
        )
    return with_source(_built_in(source), source)


def with_source(model: Model, source: str) -> Model:
    loaded = copy.copy(model)
    loaded.source = source
    return loaded


def _built_in(name: str) -> Model:
    if name not in models.__all__:
        raise unknown_name("model", name, models.__all__)
    return getattr(models, name)
