"""`obsden export`: stations and baselines for a GIS."""

from pathlib import Path
from typing import Annotated, Any

import typer

from obsden.cli.flags import given, with_flags
from obsden.cli.loading import quick_imports
from obsden.errors import SettingError
from obsden.results.store import Store
from obsden.results.stored_days import stored_days
from obsden.settings.base import as_words
from obsden.settings.job import Period
from obsden.text.writing import printable


@with_flags(Period)
def export(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The --out folder of a run.")],
    format: Annotated[
        str, typer.Option("--format", metavar="geojson", help="The kind of file.")
    ] = "geojson",
    strategy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A strategy to export. By default, all that were run."),
    ] = None,
    to: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="One file for all the days, or - for standard output.  "
            "[default: OUT/geojson/DAY.geojson]",
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Write the stations and baselines as GeoJSON, and print where.

    Baselines follow the geodesic, and are cut at the date line.

    \b
    Examples:
      obsden export out --format geojson
      obsden export out --days 2020:303 --strategy obs-den --to network.geojson
    """
    if format.lower() != "geojson":
        raise SettingError(
            f"--format {format}: it should be geojson. The files for Bernese and GAMIT come from "
            "'obsden run' and 'obsden select'; see their --cluster-size."
        )
    store = Store.open(out)
    days = stored_days(store, Period.check(given(flags)))

    with quick_imports():
        from obsden.results.exports import geojson_name
        from obsden.views.geojson import geojson_text
        from obsden.views.saving import write_whole
        from obsden.views.stored import StoredDay

    strategies = [name.lower() for name in as_words(strategy)]
    files = {to: days} if to else {store.out / geojson_name(day): [day] for day in days}
    for path, dates in files.items():
        text = geojson_text((StoredDay.open(store, day) for day in dates), strategies)
        if path == Path("-"):
            print(text, end="")
        else:
            write_whole(path, text.encode())
            print(printable(str(path)))
