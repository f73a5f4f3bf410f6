"""Writing a figure or a report."""

import os
from contextlib import suppress
from pathlib import Path

from obsden.errors import ObsdenError


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file, whole or not at all. Its folder is made if need be."""
    staged = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        staged.write_bytes(content)
        staged.replace(path)
    except OSError as error:
        with suppress(OSError):
            staged.unlink()
        raise ObsdenError(
            f"{path} cannot be written: {error.strerror}. Name another file with --to."
        ) from None
