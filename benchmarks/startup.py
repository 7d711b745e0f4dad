"""How long a whole `jaxdyn sweep` process takes, against the imports that it cannot avoid."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import is_quick, print_table, timed

DEMO = Path(__file__).resolve().parents[1] / "sweeps" / "leafhopper_regions.toml"


def main() -> None:
    quick = is_quick()
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache", "MPLBACKEND": "agg"}
        environment.pop("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", None)

        def seconds(*arguments: str, repeats: int = 1 if quick else 3) -> float:
            command = [sys.executable, *arguments]
            options = {"env": environment, "check": True, "capture_output": True}
            return timed(lambda: subprocess.run(command, **options), repeats, warm=False)[0]

        demo = ["-m", "jaxdyn", "sweep", str(DEMO), "--out", f"{folder}/demo.nc"]
        if quick:
            demo += ["kappa1=2.5:13.5:16", "kappa2=0.0085:0.012:16", "--analyses", "equilibria"]
        times = {
            "import jax, xarray and matplotlib.pyplot": seconds(
                "-c", "import jax, xarray, matplotlib.pyplot"
            ),
            "`jaxdyn --help`": seconds("-m", "jaxdyn", "--help"),
            "the demo, first run (compiles)": seconds(*demo, repeats=1),
            "the demo, later runs": seconds(*demo),
            "the same at another r2": seconds(*demo, "r2=0.61", repeats=1),
            "the same with `--no-figures`": seconds(*demo, "--no-figures"),
        }
    imports = next(iter(times.values()))
    print_table(
        "Start-up: `jaxdyn sweep sweeps/leafhopper_regions.toml`, whole process",
        ["process", "seconds", "times the imports"],
        [(name, time, time / imports) for name, time in times.items()],
    )


if __name__ == "__main__":
    main()
