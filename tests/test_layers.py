"""Imports point one way, and only the documented names are public."""

import ast
import re
from pathlib import Path

import pytest

import jaxdyn as jd

PACKAGE = Path(jd.__file__).parent
BASE = {"errors", "grid", "model", "schema", "views"}
MAY_IMPORT = {
    "models": BASE,
    "numerics": BASE,
    "engine": BASE,
    "io": BASE | {"models", "engine"},
    "analyses": BASE | {"numerics", "engine", "io"},
    "diff": BASE | {"numerics", "engine", "analyses"},
    "report": BASE,
    "plot": BASE | {"io", "report"},
} | dict.fromkeys(sorted(BASE), BASE)
FOREIGN = {"numerics": {"xarray", "matplotlib", "pathlib"}, "plot": {"jax"}, "report": {"jax"}}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert paths
    allowed = MAY_IMPORT[layer] | {layer, "__version__"}
    upward = [
        (path.name, ".".join(name))
        for path in paths
        for name in imports(path)
        if name[0] in FOREIGN.get(layer, ()) or (name[0] == "jaxdyn" and name[1:] and name[1] not in allowed)
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("module", "page"), [(jd, "api"), (jd.diff, "api"), (jd.plot, "figures"), (jd.models, "models")]
)
def test_every_public_name_exists_and_is_documented(module, page):
    text = (Path(__file__).parents[1] / "docs" / f"{page}.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__, name
        assert re.search(rf"`[\w.]*\b{name}\b", text), name
