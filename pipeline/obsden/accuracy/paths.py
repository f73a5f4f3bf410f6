"""The files that a path on the command line stands for."""

import glob
import os
from pathlib import Path

from obsden.errors import SettingError

StrPath = str | os.PathLike[str]


def is_one_file(given: StrPath) -> bool:
    """Tell a file that was named, and so must be usable, from a folder or a glob."""
    path = _expanded(given)
    return path.exists() and not path.is_dir()


def files_at(given: StrPath) -> list[Path]:
    """Return a file, or the visible files in a folder or glob, at any depth and in order."""
    path = _expanded(given)
    tops = [path] if path.exists() else [Path(match) for match in glob.glob(str(path))]  # noqa: PTH207
    if not tops or not str(given):
        raise SettingError(f"'{given}' does not exist. Name a file, a folder or a glob.")
    return sorted({file for top in tops for file in (_walk(top) if top.is_dir() else [top])})


def _expanded(given: StrPath) -> Path:
    return Path(os.path.expanduser(given))  # noqa: PTH111 - Path's raises on "~nobody"


def _walk(top: Path) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise SettingError(f"{error.filename} cannot be listed: {error.strerror}. Check the path.")

    files, entered = [], set()
    for folder, inner, names in os.walk(top, onerror=refuse, followlinks=True):
        if (real := Path(folder).resolve()) in entered:
            inner.clear()
            continue
        entered.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith("."))
        files += [Path(folder, name) for name in names if not name.startswith(".")]
    return [file for file in files if file.is_file()]
