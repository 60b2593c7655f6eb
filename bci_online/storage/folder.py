"""Output places: nothing that exists is ever overwritten."""

import os
from pathlib import Path

from drivers.errors import InputError


def check_folder(path: Path | str, mend: str = "Give --out a new or empty folder.") -> Path:
    """Refuse a path that is anything but a new or empty folder."""
    path = _check_parents(Path(path))
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. {mend}")
    if path.is_dir() and any(path.iterdir()):
        raise InputError(f"{path} is not empty, and nothing is overwritten. {mend}")
    return path


def claim_folder(path: Path | str) -> Path:
    """Create a new folder, or accept an empty one."""
    path = check_folder(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create {path} ({error.strerror}). Choose another place."
        ) from error
    return path


def check_new_file(path: Path | str) -> Path:
    """Refuse a path that exists or lies under a file, before any work is done for it."""
    path = _check_parents(Path(path))
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} exists, and nothing is overwritten. Choose another name.")
    return path


def calibration_report_path(model: Path) -> Path:
    return model.with_name(f"{model.stem}-report.html")


def _check_parents(path: Path) -> Path:
    # os.path.exists, because Path.exists raises for a drive that is not ready.
    parent = next(filter(os.path.exists, path.absolute().parents or [path]), None)
    if parent is None:
        raise InputError(
            f"Cannot create {path}: there is no drive {path.absolute().anchor}. Plug it in, or "
            "choose another place."
        )
    if not parent.is_dir():
        raise InputError(f"Cannot create {path}: {parent} is a file. Choose another place.")
    return path
