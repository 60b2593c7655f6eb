"""One process at a time in a session folder. The system frees the lock however that one ends."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from drivers.errors import InputError

_TRIES = 10  # `is_held` takes the lock for an instant
_PAST_THE_END = 1 << 30  # Windows keeps other programs from reading the bytes that are locked


@contextmanager
def hold(folder: Path) -> Iterator[None]:
    """Keep every other session out of the folder, or refuse because one is in it."""
    try:
        file = (folder / "session.log").open("ab", buffering=0)
    except OSError as error:
        raise InputError(f"Cannot write in {folder} ({error.strerror}).") from error
    with file:
        for _ in range(_TRIES):
            if _take(file):
                break
            time.sleep(0.03)
        else:
            raise InputError(f"The session in {folder} is still running. Stop it first.")
        yield


def is_held(folder: Path) -> bool:
    with suppress(OSError), (folder / "session.log").open("rb", buffering=0) as file:
        return not _take(file)
    return False


def _take(file: IO[bytes]) -> bool:
    """Lock the file until it is closed. A drive that has no locks counts as free."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_PAST_THE_END)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True
