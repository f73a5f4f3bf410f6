"""`obsden select`: new baselines from stored counts."""

from pathlib import Path
from typing import Annotated, Any

import typer

from obsden.cli.flags import given, with_flags
from obsden.cli.loading import quick_imports
from obsden.cli.summary import print_outcome
from obsden.settings.job import Period
from obsden.settings.selection import Selection


@with_flags(Period, Selection, defaults=False)
def select(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The --out folder of a run.")],
    **flags: Any,
) -> None:
    """Choose the baselines again from the stored counts, with no RINEX and no cluster.

    Each call starts from the full stored day and the settings of its run, and puts these options
    over them. So `obsden select OUT` alone brings back the run's result. An empty value, as in
    --keep '', takes back a setting of the run.

    \b
    Examples:
      obsden select out --days 2020:303 --exclude BRUX,CHPI
      obsden select out --max-length 4000 --keep BRST-BRUX --forbid bad.BSL
      obsden select out --strategy star --centre BRUX
      obsden select out --orbits products --elevation-mask 10 --cluster-size 40
    """
    with quick_imports():
        from obsden.workflow import reselection

    outcome = reselection.select(out, **given(flags))
    print_outcome(outcome)
    if not outcome.ok:
        raise typer.Exit(1)
