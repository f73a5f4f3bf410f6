"""The command's entry: finds the subcommand, and turns errors into messages and exit statuses."""

import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from obsden import __version__
from obsden.cli import commands
from obsden.errors import ObsdenError, SettingError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def obsden() -> None:
    """Choose each day's independent GNSS baselines from a RINEX archive."""


for module in pkgutil.iter_modules(commands.__path__):
    app.command()(getattr(importlib.import_module(f"{commands.__name__}.{module.name}"), module.name))


def main() -> None:
    try:
        app(prog_name="obsden")
    except ObsdenError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, SettingError) else 1)
