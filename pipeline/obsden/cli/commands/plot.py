"""`obsden plot`: one figure as a file."""

import inspect
from pathlib import Path
from typing import Annotated

import typer

from obsden.cli.flags import given
from obsden.errors import SettingError, suggest
from obsden.text.writing import printable

_FORMATS = ("png", "svg", "pdf")


def plot(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The --out folder of a run.")],
    figure: Annotated[str, typer.Argument(metavar="FIGURE", help="One of those above.")],
    day: Annotated[
        str | None,
        typer.Option("--day", metavar="DAY", help="By default, the one with the most stations."),
    ] = None,
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A strategy to show. Give it once for each. By default all; in a matrix, obs-den.",
        ),
    ] = None,
    to: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.  [default: FIGURE.png]"),
    ] = None,
    dpi: Annotated[
        int, typer.Option(metavar="N", min=30, max=1200, help="Pixels to the inch.")
    ] = 300,
) -> None:
    """Draw a figure, as PNG, SVG or PDF.

    \b
    Figures of a day:
      network       each strategy's baselines on a map
      pairs         common observations against distance
      degrees       baselines per station
      tracking      satellites by station and time
      common, distance, criterion
                    a matrix, with one strategy's baselines

    \b
    Figures of all days:
      availability  which stations each day has
      totals        total length and common observations
      changes       how much the tree changes from day to day
      bad-files     the stations with the most bad files

    \b
    Examples:
      obsden plot out network
      obsden plot out pairs --day 2020:303 --strategy obs-den --to figure6.pdf
    """
    path = to or Path(f"{figure}.png")
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise SettingError(f"--to {path} should end in .png, .svg or .pdf.")

    import obsden.plot
    from obsden.views.figures.style import rendered
    from obsden.views.saving import write_whole

    figures = {name.replace("_", "-"): getattr(obsden.plot, name) for name in obsden.plot.__all__}
    if figure not in figures:
        raise SettingError(
            f"There is no figure '{figure}'.{suggest(figure, figures)} "
            f"Choose from {', '.join(figures)}."
        )
    options = given({"day": day, "strategy": strategy})
    for name in options:
        if name not in inspect.signature(figures[figure]).parameters:
            raise SettingError(f"The figure '{figure}' takes no --{name}. Leave it out.")
    write_whole(path, rendered(figures[figure](out, **options), kind, dpi))
    print(printable(str(path)))
