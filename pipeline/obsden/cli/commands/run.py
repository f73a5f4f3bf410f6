"""`obsden run`: the main job."""

import logging
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from obsden.cli.console import day_bars
from obsden.cli.flags import given, with_flags
from obsden.cli.summary import print_outcome
from obsden.settings.model import GROUPS, load_settings
from obsden.workflow.outcome import Outcome


@with_flags(*GROUPS)
def run(
    inputs: Annotated[
        list[str] | None,
        typer.Argument(metavar="INPUT", help="Files, folders (walked recursively) or globs."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Settings, named as these flags are. Flags win."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the plan and the job script. Do nothing.")
    ] = False,
    **flags: Any,
) -> None:
    """Read RINEX observations and choose each day's baselines.

    A rerun into the same OUT does only what has changed.

    \b
    Examples:
      obsden run rinex/2020/303 --out out
      obsden run rinex --out out --days 2020:300..2020:306 --systems GR --strategy obs-den
      obsden run rinex --out out --coordinates igs20P2131.snx --bernese 5.2
      obsden run rinex --out out --config configs/slurm.toml --days 2012 --dry-run
    """
    settings = load_settings(config, given({"inputs": inputs, **flags}))

    if dry_run:
        from obsden.cli.preview import print_plan

        print_plan(settings)
        return

    from obsden.workflow.runner import execute

    with day_bars() as bars:
        outcome = execute(settings, watchers=bars, report=_report)
    if not outcome.ok:
        raise typer.Exit(1)


def _report(outcome: Outcome) -> None:
    print_outcome(outcome)
    sys.stdout.flush()  # Under --keep-open, the exit is a long way off.
    if not (outcome.ok or outcome.failed):
        logging.getLogger("obsden").error("--strict: a file is damaged, or a network is split.")
