"""Tell observation files from the others that lie beside them."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path, PurePosixPath

from obsden.errors import RinexError
from obsden.rinex.containers import Member, open_members
from obsden.rinex.faults import NotObservationsError, NotRinexError
from obsden.rinex.header import read_version
from obsden.rinex.names import has_rinex_extension, parse_name

_HEAD = 2048


def may_hold_observations(path: Path) -> bool:
    """Look at the start of a file whose name does not say that it holds observations."""
    try:
        with closing(open_members(path)) as members:
            return any(_may_be_observations(member, path) for member in members)
    except (RinexError, OSError):  # There is no telling, so the reader has to name the fault.
        return True


def _may_be_observations(member: Member, path: Path) -> bool:
    try:
        recognise(member)
    except NotRinexError as error:
        return is_owed_a_reason(own_name(member, path), error)
    return True


def own_name(member: Member, path: Path) -> str:
    """Return the name of a text itself, without the folders and bundles around it."""
    return PurePosixPath(member.path[-1]).name if member.path else path.name


def is_owed_a_reason(name: str, error: NotRinexError) -> bool:
    """Tell whether a file that holds no observations has a name that promises some."""
    promised = has_rinex_extension(name) and not isinstance(error, NotObservationsError)
    parts = parse_name(name)
    return parts.observations or (promised and not parts.code)


def recognise(member: Member) -> Member:
    """Return the member, unread, if it starts as observations do. Raises NotRinexError if not."""
    head, fault = b"", None
    try:
        while len(head) < _HEAD and (chunk := next(member.chunks, b"")):
            head += chunk
    except RinexError as error:
        fault = error
    try:
        read_version(enumerate(head[:_HEAD].split(b"\n"), 1))
    except NotObservationsError:
        raise
    except NotRinexError:
        raise NotRinexError(f"{fault}. Fetch it again." if fault else _what_it_is(head)) from None
    return Member(member.path, chain([head], _raising(fault), member.chunks), member.lzw)


def _raising(fault: Exception | None) -> Iterator[bytes]:
    if fault:
        raise fault
    yield from ()


def _what_it_is(head: bytes) -> str:
    start = head[:_HEAD].lower()
    if not head.strip():
        return "it is empty. Fetch it again."
    if b"<html" in start or b"<!doctype" in start or b"<?xml" in start:
        return "it is an HTML page, perhaps an archive's login or error page. Fetch it again."
    if start.startswith(b"version https://git-lfs"):
        return "it is a Git LFS pointer. Fetch the file itself with 'git lfs pull'."
    if b"rinex vers" in start.replace(b"\0", b""):
        return "its RINEX version line is damaged, or the text is UTF-16. Restore the original."
    return "it is not RINEX: there is no version line at its start. Convert it or fetch it again."
