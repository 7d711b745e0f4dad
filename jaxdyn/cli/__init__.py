"""The ``jaxdyn`` command. Commands import JAX and xarray only when they run, so that help is instant."""

import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import click

import jaxdyn
from jaxdyn.cli.process import prepare_process
from jaxdyn.errors import InputError, JaxdynWarning, unknown_name

# Each is `command` in the module of that name.
_COMMANDS = ("sweep", "plot", "explore", "portrait", "simulate", "fit", "models", "info")
_FAILURE, _BAD_INPUT = 1, 2


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            raise unknown_name("command", cmd_name, _COMMANDS)
        return import_module(f"{__name__}.{cmd_name}").command


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(jaxdyn.__version__, message="jaxdyn %(version)s")
def _group() -> None:
    """Map what an ODE model does over a grid of parameters.

    \b
    Try:  jaxdyn sweep leafhopper r2=0.6 kappa1=2.5:13.5:256 kappa2=0.0085:0.012:256
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 for success, 2 for bad input, 1 for anything else."""
    if arguments is None:
        prepare_process()
    for stream in (sys.stdout, sys.stderr):
        # A name such as κ1 must not crash a terminal that cannot show it.
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", JaxdynWarning)
        warnings.showwarning = _show_warning
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        return _group.main(arguments, "jaxdyn", standalone_mode=False, windows_expand_args=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return _BAD_INPUT
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "jaxdyn"
        return _fail(f"{error.format_message()} See '{command} --help'.", _BAD_INPUT)
    except InputError as error:
        return _fail(str(error), _BAD_INPUT)
    except click.Abort:
        click.echo("Interrupted.", err=True)
        return _FAILURE
    except Exception as error:
        if os.environ.get("JAXDYN_TRACEBACK"):
            traceback.print_exc()
        expected = isinstance(error, OSError | click.ClickException)
        unexpected = f"{type(error).__name__}: {error}\nSet JAXDYN_TRACEBACK=1 to see where it arose."
        return _fail(str(error) if expected else unexpected, _FAILURE)


def _fail(message: str, status: int) -> int:
    click.echo(f"Error: {message}", err=True)
    return status


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)
