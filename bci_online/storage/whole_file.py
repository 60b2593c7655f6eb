"""Small files that are written whole or not at all."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


def write_whole(path: Path, text: str) -> None:
    """Write a new file that a kill, a power cut or a full disk leaves whole or absent."""
    if path.exists():
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def room_kept(folder: Path | None, size: int) -> Iterator[None]:
    """Hold some room on a disk, for a file that must be written even if the disk becomes full."""
    with ExitStack() as stack:
        if folder:
            with suppress(OSError):
                ballast = stack.enter_context(tempfile.TemporaryFile(buffering=0, dir=folder))
                ballast.write(os.urandom(size))  # zeros would take no room on some disks
        yield
