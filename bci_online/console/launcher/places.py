"""Where the launcher keeps a participant's models and sessions."""

import hashlib
import re
import unicodedata
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from bci_online.storage.folder import calibration_report_path

MODEL_SUFFIX = ".bci"

_LONGEST_NAME = 40
_MARK = re.compile(r"-[0-9a-f]{6}$")
_WINDOWS_DEVICE = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\w", re.IGNORECASE)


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
    stem = f"{datetime.now():%Y-%m-%d_%H%M%S}-{what}"
    stems = (stem if n == 1 else f"{stem}{n}" for n in count(1))
    return folder / (next(each for each in stems if not _matching(folder, f"{each}*")) + suffix)


def participants(root: Path) -> list[str]:
    """Return the names that can be read off their folders."""
    names = sorted(path.name for path in _matching(root, "*/"))
    return [name for name in names if not _MARK.search(name)]


def models(folder: Path) -> list[Path]:
    """Return the models, newest first."""
    return _matching(folder, f"*{MODEL_SUFFIX}")


def results(folder: Path) -> list[Path]:
    """Return the sessions and the models, newest first."""
    sessions = [path.parent for path in _matching(folder, "*/session.json")]
    return sorted(sessions + models(folder), key=lambda path: path.name, reverse=True)


def report_of(result: Path) -> Path:
    return result / "report.html" if result.is_dir() else calibration_report_path(result)


def _matching(folder: Path, pattern: str) -> list[Path]:
    with suppress(OSError, ValueError):  # the folder is whatever has been typed so far
        return sorted(folder.glob(pattern), reverse=True)
    return []
