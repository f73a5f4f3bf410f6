"""The `obsden` command, made up of the modules in `commands`."""

import importlib
import pkgutil
from typing import Annotated

import typer

from obsden import __version__
from obsden.cli import commands
from obsden.cli.command import Command
from obsden.cli.console import log_to_stderr

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"obsden {__version__}")
        raise typer.Exit


@app.callback()
def obsden(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Choose each day's independent GNSS baselines from a RINEX archive.

    \b
    Examples:
      obsden simulate sim --stations 100 --days 2020-10-29
      obsden run sim --out out
      obsden run --help
    """
    log_to_stderr()


for module in pkgutil.iter_modules(commands.__path__):
    app.command(cls=Command)(
        getattr(importlib.import_module(f"{commands.__name__}.{module.name}"), module.name)
    )
