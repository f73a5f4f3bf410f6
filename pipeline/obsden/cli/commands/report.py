"""`obsden report`: the results as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from obsden.text.writing import printable


def report(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The --out folder of a run.")],
    day: Annotated[
        str | None,
        typer.Option(
            "--day",
            metavar="DAY",
            help="The day to show in detail. By default, the one with the most stations.",
        ),
    ] = None,
    to: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write.  [default: OUT/report.html]"),
    ] = None,
) -> None:
    """Write a report with maps, figures and tables.

    It is one HTML file, and needs no network.

    \b
    Examples:
      obsden report out
      obsden report out --day 2020:303 --to day-303.html
    """
    from obsden.views.report import document

    print(printable(str(document.report(out, day, to))))
