"""Where the launcher keeps a participant's models and sessions."""

import hashlib
import re
import unicodedata
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path

MODEL_SUFFIX = ".bci"

_LONGEST_NAME = 40
_WINDOWS_DEVICE = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\w", re.IGNORECASE)
_DATED = "%Y-%m-%d_%H%M%S"


def folder_name(participant: str) -> str:
    """Return one safe path component. A name that had to change gets a mark of its own."""
    name = unicodedata.normalize("NFC", participant.strip())
    safe = re.sub(r"[^\w-]+", "-", name)[:_LONGEST_NAME].strip("-")
    if safe and safe == name and not _WINDOWS_DEVICE.fullmatch(safe):
        return safe
    # Or else "A/B" and "A B" would share a folder, and be offered each other's models.
    mark = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:6]
    return f"{safe or 'participant'}-{mark}"


def new_path(folder: Path, what: str, suffix: str = "") -> Path:
    """Return a dated name that nothing in `folder` begins with."""
    stem = f"{datetime.now():{_DATED}}-{what}"
    stems = (stem if n == 1 else f"{stem}{n}" for n in count(1))
    return folder / (next(each for each in stems if not matching(folder, f"{each}*")) + suffix)


def date_of(path: Path) -> datetime:
    """Return the date in a name from `new_path`, which outlasts a copy, or else the file's."""
    with suppress(ValueError):
        return datetime.strptime(path.name[:17], _DATED).astimezone()
    return datetime.fromtimestamp(path.stat().st_mtime).astimezone()


def matching(folder: Path, pattern: str) -> list[Path]:
    with suppress(OSError, ValueError):  # its drive may be unplugged
        return sorted(folder.glob(pattern))
    return []
