"""Finds the reader for a source that holds a model and nothing more."""

import copy
import os
import re
from importlib.util import find_spec
from pathlib import Path

from jaxdyn import models
from jaxdyn.errors import InputError, unknown_name
from jaxdyn.io.python_file import read_python
from jaxdyn.io.xpp import read_ode
from jaxdyn.model import Model

# A Python file may be followed by a model's name, and an XPPAUT file by a set's.
_WITH_CHOICE = re.compile(r"(.*\.(?:py|ode)):([^/\\]*)", re.IGNORECASE | re.DOTALL)


def read_model(source: str, folder: Path) -> Model:
    """A built-in model, or one from a Python, XPPAUT or SBML file whose path is relative to `folder`."""
    if "\0" in source:
        raise InputError(f"{source!r} is neither a model's name nor a path.")
    file, choice = chosen.groups() if (chosen := _WITH_CHOICE.fullmatch(source)) else (source, None)
    path = folder / os.path.expanduser(file)
    suffix = path.suffix.lower()
    if suffix == ".py":
        model, name = read_python(path, choice)
        return with_source(model, f"{path.resolve()}:{name}")
    if suffix == ".ode":
        return with_source(read_ode(path, choice), f"{path.resolve()}:{choice or ''}".removesuffix(":"))
    if suffix in (".xml", ".sbml"):
        return with_source(_read_sbml(path), str(path.resolve()))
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


def _read_sbml(path: Path) -> Model:
    if find_spec("libsbml") is None:
        raise InputError(f"Reading {path} needs python-libsbml. Install it with: pip install 'jaxdyn[sbml]'")
    from jaxdyn.io.sbml import read_sbml

    return read_sbml(path)
