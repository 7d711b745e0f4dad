"""Takes a model from a user's Python file. Unlike the other sources, such a file is code, and is run."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import jax

from jaxdyn.errors import InputError, unknown_name
from jaxdyn.io.text import located, read_text
from jaxdyn.model import Model


def read_python(path: Path, name: str | None) -> tuple[Model, str]:
    """The model called `name` in the file, or its only model, and that name."""
    members = _run(path)
    models = {key: member for key, member in members.items() if isinstance(member, Model)}
    with located(path):
        if not models or (name in members and name not in models):
            problem = (
                f"{name!r} is not a jaxdyn.Model" if name in members else "The file makes no jaxdyn.Model"
            )
            raise InputError(f"{problem}. Write model = jd.Model(field, states=..., parameters=...).")
        if not name and len(models) > 1:
            raise InputError(f"Say which model, as in {path.name}:NAME. Choose from: {', '.join(models)}.")
        name = name or next(iter(models))
        if name not in models:
            raise unknown_name("model", name, models)
    return models[name], name


def _run(path: Path) -> dict[str, Any]:
    text = read_text(path)
    module = ModuleType("_jaxdyn_model_file")
    module.__file__ = str(path.resolve())
    try:
        # In float64, or the arrays that the file makes would hold rounded constants.
        with _importable(module, path.resolve().parent), jax.enable_x64(True):
            exec(compile(text, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == module.__file__]
        place = f"{path}, line {lines[-1]}" if lines else path
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{place}: {cause}") from error
    return vars(module)


@contextmanager
def _importable(module: ModuleType, folder: Path) -> Iterator[None]:
    """Let the file import its neighbours, and forget them afterwards.

    Functions of a module that is not in `sys.modules` are pickled by value, so they reach workers
    that cannot import the file.
    """
    before = set(sys.modules)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        for name in set(sys.modules) - before:
            file = getattr(sys.modules[name], "__file__", None)
            if file and Path(file).is_relative_to(folder):
                top = Path(file).relative_to(folder).parts[0].removesuffix(".py")
                if name == module.__name__ or top == name.partition(".")[0] != "jaxdyn":
                    del sys.modules[name]
