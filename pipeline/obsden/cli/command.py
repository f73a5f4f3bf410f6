"""How every command takes its arguments and lays out its help."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand


class Command(TyperCommand):
    """A command whose help is in sections, and whose flags can take what a shell glob gives."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Let a flag whose metavar ends in "..." take every value up to the next flag."""
        greedy = {
            spelling
            for parameter in self.params
            for spelling in parameter.opts
            if spelling.startswith("--") and (parameter.metavar or "").endswith("...")
        }
        spelled_out: list[str] = []
        flag = None
        for argument in args:
            if argument.startswith("-"):
                flag = argument if argument in greedy else None
            elif flag and spelled_out[-1] != flag:
                spelled_out.append(flag)
            spelled_out.append(argument)
        return super().parse_args(ctx, spelled_out)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """List the flags under the headings of their groups."""
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                if parameter.param_type_name == "argument":  # Without its Python type.
                    record = record[0].partition(" <")[0], record[1]
                heading = getattr(parameter, "rich_help_panel", None)
                sections[heading or f"{parameter.param_type_name.title()}s"].append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)
