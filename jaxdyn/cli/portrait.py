"""``jaxdyn portrait``"""

from pathlib import Path
from typing import Any

import click

from jaxdyn.cli.options import comma_separated, format_option, model_arguments
from jaxdyn.cli.steps import (
    default_path,
    echo,
    figure_target,
    list_written,
    read_study,
    require_room_for_figures,
)
from jaxdyn.errors import unknown_name


@click.command("portrait", short_help="Draw the phase portrait at one set of parameters.")
@model_arguments
@click.option("--window", multiple=True, metavar="STATE=LOW:HIGH", help="The range to show of a state.")
@click.option(
    "--states",
    multiple=True,
    callback=comma_separated,
    metavar="X,Y[,Z]",
    help="The states to project on. [default: the first three]",
)
@click.option(
    "--trajectories",
    type=int,
    default=5,
    show_default=True,
    help="How many start from scattered states, if no state is given.",
)
@click.option(
    "--cycles/--no-cycles", default=True, help="Search for limit cycles, which takes most of the time."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="The figure (.png, .svg or .pdf), or a dataset (.nc) with the figure beside it. "
    "[default: results/<name>_portrait.png]",
)
@format_option
def command(
    source: str,
    assignments: tuple[str, ...],
    bounds: tuple[str, ...],
    window: tuple[str, ...],
    states: list[str] | None,
    trajectories: int,
    cycles: bool,
    out: Path | None,
    formats: list[str],
) -> None:
    """Draw the flow, nullclines, equilibria, separatrices and cycles at one set of parameters.

    SOURCE is as for sweep; the axes of a sweep file are left out. NAME=VALUE sets a parameter, or the
    state from which a trajectory starts.

    \b
    jaxdyn portrait rosenzweig_macarthur K=4
    jaxdyn portrait group_defence K=3 x=1 y=0.5 --window y=0:1.5 --out portrait.pdf
    """
    import numpy as np

    from jaxdyn.analyses.portrait import portrait
    from jaxdyn.io.atomic import require_writable
    from jaxdyn.io.datasets import write_netcdf
    from jaxdyn.io.values import parse_assignments, parse_bounds
    from jaxdyn.plot import portraits
    from jaxdyn.plot.saving import save_all
    from jaxdyn.plot.style import figure_of
    from jaxdyn.report import summary

    study = read_study(source, bounds=bounds)
    model = study.model
    values = {name: value for name, value in study.grid.items() if not np.ndim(value)}
    values |= parse_assignments(assignments, model)
    for name in states or ():
        if name not in model.states:
            raise unknown_name("state", name, model.states)
    ranges: Any = parse_bounds(window, model)
    dataset = out if out and out.suffix.lower() == ".nc" else None
    default = dataset or default_path(f"{study.name}_portrait")
    beside, formats = figure_target(None if dataset else out, default, formats)
    require_room_for_figures(beside, formats)
    if dataset:
        require_writable(dataset)
    ds = portrait(
        model,
        {name: value for name, value in values.items() if name not in model.states},
        initial={name: value for name, value in values.items() if name in model.states} or None,
        window=ranges,
        trajectories=trajectories,
        cycles=cycles,
    )
    echo([*summary(ds), ""])
    if dataset:
        write_netcdf(ds, dataset)
        list_written([dataset])
    list_written(save_all([("", figure_of(portraits.portrait(ds, states=states)))], beside, formats))
