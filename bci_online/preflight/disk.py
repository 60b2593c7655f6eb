"""Room for the recording."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bci_online.preflight.findings import Finding

_BYTES_PER_VALUE = 3
_LEAST_HOURS, _AMPLE_HOURS = 0.5, 3.0


def check_disk(folder: Path, n_channels: int, rate_hz: float) -> Iterator[Finding]:
    """`folder` need not exist yet. `n_channels` is without Status."""
    folder = folder.absolute()
    place = next(each for each in (folder, *folder.parents) if os.access(each, os.F_OK))
    try:
        with tempfile.TemporaryFile(dir=place, buffering=0) as file:
            file.write(b"\0")
            os.fsync(file.fileno())
    except OSError as error:
        yield Finding("fail", f"Cannot write in {place} ({error.strerror}). Choose another --out.")
        return
    free_bytes = shutil.disk_usage(place).free
    hours = free_bytes / (_BYTES_PER_VALUE * (n_channels + 1) * rate_hz * 3600)
    room = (
        f"{free_bytes / 1e9:.1f} GB free in {place}: {hours:,.1f} h of {n_channels} channels "
        f"at {rate_hz:g} Hz"
    )
    if hours >= _AMPLE_HOURS:
        yield Finding("ok", room)
    else:
        yield Finding(
            "fail" if hours < _LEAST_HOURS else "warn",
            f"Only {room}. Free some space, or choose another --out.",
        )
