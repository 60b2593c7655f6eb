"""Small files that are written whole or not at all."""

import errno
import os
from pathlib import Path


def _draft(path: Path) -> Path:
    return path.with_name(f".{path.name}.draft")


def write_whole(path: Path, text: str) -> None:
    """Write a new file that a kill, a power cut or a full disk leaves whole or absent."""
    if path.exists():
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))
    draft = _draft(path)
    try:
        with draft.open("r+" if draft.exists() else "w", encoding="utf-8") as file:
            file.write(text)
            file.truncate()
            file.flush()
            os.fsync(file.fileno())
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


def keep_room_for(path: Path, size: int) -> None:
    """Take the room now, so that `write_whole` succeeds on a disk that has become full."""
    _draft(path).write_bytes(os.urandom(size))  # zeros would take no room on some disks
