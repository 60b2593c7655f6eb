"""What a report is made of, and writing it as one file that needs nothing else."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import jinja2
from markupsafe import Markup

from bci_online.storage.folder import check_new_file
from drivers.errors import InputError, RunError

_SIGNATURE = b'<meta name="generator" content="bci-online report 1">'


@dataclass
class Verdict:
    """The result in plain words. `cautions` are reasons to trust it less."""

    level: Literal["good", "weak", "bad", "none"]
    headline: str
    findings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


class Tile(NamedTuple):
    value: str
    name: str
    detail: str = ""


@dataclass(frozen=True)
class Table:
    """With `folded`, the table opens from a line with that text."""

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    folded: str = ""


@dataclass(frozen=True)
class Figures:
    """Drawings side by side."""

    drawings: Sequence[Markup]
    caption: str = ""
    legend: Markup = field(default_factory=Markup)


Part = str | Table | Figures


class Section(NamedTuple):
    title: str
    parts: list[Part]


def section(title: str, parts: Callable[[], Iterable[Part]]) -> Section:
    """Build a section. A damaged file costs the rest of it, and not the report."""
    built: list[Part] = []
    try:
        for part in parts():
            built.append(part)
    except (ValueError, OSError) as error:
        built.append(f"Not shown: {error}")
    return Section(title, built)


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{100 * share:.1f}".removesuffix(".0") + "%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def check_replaceable(path: Path) -> None:
    """A report may replace an earlier report, and nothing else."""
    if path.is_file() and not path.is_symlink():
        with path.open("rb") as file:
            if _SIGNATURE in file.read(1024):
                return
        raise InputError(f"{path} is not a bci-online report, so it is kept. Move it away.")
    check_new_file(path)


def write_page(
    path: Path,
    *,
    title: str,
    subtitle: Sequence[str],
    verdict: Verdict,
    tiles: Sequence[Tile],
    sections: Sequence[Section],
) -> Path:
    """Write the page whole or not at all. Only `Markup` escapes the escaping."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    text = environment.get_template("page.html").render(
        signature=Markup(_SIGNATURE.decode()),
        title=title,
        subtitle=[each for each in subtitle if each],
        verdict=verdict,
        tiles=tiles,
        sections=[each for each in sections if each.parts],
    )
    draft = path.with_name(f".report-{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(text, encoding="utf-8", errors="replace")
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise RunError(
            f"Cannot write {path} ({error.strerror}). Free some space, or choose another place."
        ) from error
    return path
