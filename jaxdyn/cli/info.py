"""``jaxdyn info``: what this installation can use."""

import platform
from collections import Counter
from collections.abc import Iterator
from importlib import metadata

import click

import jaxdyn
from jaxdyn.errors import InputError

_EXTRAS = {"cluster": "distributed", "sbml": "python-libsbml"}


@click.command("info")
def command() -> None:
    """Show the versions, the devices that JAX sees, and how to get a GPU build."""
    for label, text in _facts():
        click.echo(f"{label:<9}{text}")


def _facts() -> Iterator[tuple[str, str]]:
    from jaxdyn.engine.devices import GPU_ADVICE, local_devices
    from jaxdyn.engine.memory import available_memory
    from jaxdyn.engine.threads import core_count

    yield "jaxdyn", jaxdyn.__version__
    yield "Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    yield "JAX", f"{metadata.version('jax')} (jaxlib {metadata.version('jaxlib')})"
    yield "Memory", f"{available_memory() / 1e9:.1f} GB free"
    yield "CPU", f"{_devices('cpu') or 'no device'}; cores: {core_count()}"
    yield "GPU", _devices("gpu") or f"none that JAX sees. {GPU_ADVICE}"
    yield "Default", f"sweeps use every {local_devices()[0].platform.upper()} device; --device chooses"
    for extra, package in _EXTRAS.items():
        try:
            yield extra, f"{package} {metadata.version(package)}"
        except metadata.PackageNotFoundError:
            yield extra, f'not installed: pip install "jaxdyn[{extra}]"'


def _devices(kind: str) -> str:
    from jaxdyn.engine.devices import local_devices

    try:
        counts = Counter(device.device_kind for device in local_devices(kind))
    except InputError:
        return ""
    return ", ".join(f"{count} x {name}" for name, count in counts.items())
