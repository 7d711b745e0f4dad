"""True values for the built-in models, computed independently of jaxdyn.

Local points come from 40-digit arithmetic on symbolic derivatives, cycles and homoclinic loops from
extended-precision integration. Eigenvalues are [real, imaginary] by rising real part. A list of
equilibria may omit those on the bounds; `positive_count` is always complete.
"""

import json
from pathlib import Path

_REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
MODELS = _REFERENCE["models"]


def cases(*kinds, model=None):
    return [c for c in _REFERENCE["cases"] if c["kind"] in kinds and model in (None, c["model"])]


def case_id(case):
    return f"{case['model']}-{case['kind']}-{_REFERENCE['cases'].index(case)}"
