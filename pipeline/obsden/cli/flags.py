"""Turn settings into flags, so that each is declared only once."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import typer
from pydantic.fields import FieldInfo

from obsden.settings.base import Flag, Group

Command = TypeVar("Command", bound=Callable[..., None])


def with_flags(*groups: type[Group], defaults: bool = True) -> Callable[[Command], Command]:
    """Give a command that takes `**flags` one flag for each setting of these groups.

    Values arrive as text, or as None if not given. The settings' model checks them, so that a
    flag, a TOML key and a keyword are refused in the same words. `defaults` shows them in the help.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        added = [
            _parameter(name, field, _heading(group, name), defaults)
            for group in groups
            for name, field in group.model_fields.items()
            if name not in signature.parameters
        ]
        command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        command.__annotations__ = {
            parameter.name: parameter.annotation for parameter in own + added
        }
        return command

    return decorate


def given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the flags that were on the command line."""
    return {name: value for name, value in flags.items() if value is not None and value != []}


def _heading(group: type[Group], name: str) -> str:
    """A group that only gathers others leaves the headings to them."""
    if not inspect.get_annotations(group):
        bases = (base for base in group.__bases__ if issubclass(base, Group))
        return _heading(next(base for base in bases if name in base.model_fields), name)
    return str(group.__doc__)


def _parameter(name: str, field: FieldInfo, panel: str, default: bool) -> inspect.Parameter:
    flag = next((item for item in field.metadata if isinstance(item, Flag)), None)
    spelling = name.replace("_", "-")
    kind: Any
    if flag is None:
        kind, spelling = bool, f"--{spelling}/--no-{spelling}"
    else:
        kind, spelling = list[str] if flag.repeats else str, f"--{spelling}"
    option = typer.Option(
        spelling,
        metavar=flag.metavar if flag else None,
        help=f"{field.description}{_shown(field.default) if flag and default else ''}",
        show_default=False,
        rich_help_panel=panel,
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


def _shown(default: Any) -> str:
    text = ", ".join(default) if isinstance(default, tuple) else default
    return f"  [default: {text}]" if isinstance(text, str | int | float) and text != "" else ""
