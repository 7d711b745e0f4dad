import functools
import re
from pathlib import Path

import numpy as np
import pytest

import jaxdyn as jd

MOSQUITO = {"b": 7 / 45, "xi2": 7 / 810, "mu2": 49 / 810}
#: The model, its fixed parameters, and the ends of its axes.
WINDOWS = {
    "leafhopper": ("leafhopper", {}, {"kappa1": (10, 30), "kappa2": (0.02, 0.03)}),
    "showcase": ("leafhopper", {"r2": 0.6}, {"kappa1": (2.5, 13.5), "kappa2": (0.0085, 0.012)}),
    "mosquito": ("sterile_mosquito", MOSQUITO, {"xi1": (0.13, 0.19), "mu1": (0.01, 0.07)}),
    "crowley_martin": ("crowley_martin", {}, {"D": (0.05, 0.45), "alpha": (0.6, 1.05)}),
    "two_habitat": ("two_habitat", {"p1": 3}, {"kappa": (0.5, 6), "mu1": (0.1, 1)}),
}


@pytest.fixture(scope="session")
def window():
    """Sweeps one of the windows, once for each size."""

    @functools.cache
    def sweep(name, points=64):
        model, fixed, ends = WINDOWS[name]
        axes = {axis: np.linspace(*pair, points) for axis, pair in ends.items()}
        return jd.bifurcations(getattr(jd.models, model), fixed | axes)

    return sweep


@pytest.fixture(scope="session")
def is_documented():
    """Whether docs/validation.md has a row with a case's reference values and those of a point."""
    page = (Path(__file__).parents[2] / "docs" / "validation.md").read_text(encoding="utf-8")
    rows = [line.strip("| ").split(" | ") for line in page.splitlines() if line.startswith("| `")]

    def shows(text, parameters, coefficients):
        shown = {name: float(value) for name, value in re.findall(r"([\w*]+) = ([^,]+)", text)}
        expected = {name: pytest.approx(value, rel=1e-9) for name, value in parameters.items()}
        return shown == expected | {f"*{k}*": pytest.approx(v, rel=2e-6) for k, v in coefficients.items()}

    def is_documented(case, point):
        ours = dict(zip(point["parameter"].values, point.point_parameters.values, strict=True))
        names = [name for name in ("omega", "l1", "l2", "l3", "a", "b", "c") if case.get(name)]
        return any(
            row[:2] == [f"`{case['model']}`", case["kind"]]
            and shows(row[2], ours, {name: point[f"point_{name}"].item() for name in names})
            and shows(row[3], {k: case["parameters"][k] for k in ours}, {name: case[name] for name in names})
            for row in rows
        )

    return is_documented
