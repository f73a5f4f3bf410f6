"""`obsden solve`: from the chosen baselines to coordinates."""

from pathlib import Path
from typing import Annotated, Any

import typer

from obsden.cli.console import day_bars
from obsden.cli.flags import given, with_flags
from obsden.settings.cluster import Cluster
from obsden.settings.job import Period
from obsden.settings.model import load_settings


@with_flags(Period, Cluster)
def solve(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The --out folder of a run.")],
    nav: Annotated[
        list[str],
        typer.Option(metavar="PATH...", help="RINEX navigation files with GPS, or their folders."),
    ],
    orbits: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH...", help="SP3 files or folders. By default, broadcast orbits."),
    ] = None,
    antex: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Antenna calibrations, such as igs20.atx.")
    ] = None,
    coordinates: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="SINEX, CRD or CSV for the datum. By default the run's, or else the headers.",
        ),
    ] = None,
    fix: Annotated[
        str | None,
        typer.Option(
            metavar="STATION", help="Hold this station fixed. By default, no net translation."
        ),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="A run's days, orbits, coordinates and cluster."),
    ] = None,
    **flags: Any,
) -> None:
    """Solve the chosen baselines with RTKLIB, and adjust them.

    Each strategy's coordinates go to OUT/solutions/STRATEGY/DAY.CRD. These are GPS float
    solutions, baseline by baseline: sound for a regional network, and not for a global one.
    A rerun solves only what has changed.

    \b
    Examples:
      obsden solve out --nav brdc0010.21n.gz
      obsden solve out --nav nav --orbits sp3 --antex igs14.atx --coordinates IGb14.CRD
      obsden solve out --nav nav --fix WSRA --days 2021-01 --config configs/slurm.toml
    """
    settings = load_settings(config, given({"orbits": orbits, "coordinates": coordinates, **flags}))

    from obsden.accuracy.solving.runner import execute
    from obsden.cli.solved import print_solved

    with day_bars() as bars:
        outcome = execute(out, nav, antex, fix, settings, watchers=bars)
    print_solved(outcome)
    if not outcome.ok:
        raise typer.Exit(1)
