"""Tab-separated tables that are flushed row by row, and in which text stays text."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from drivers.errors import InputError

MISSING = "n/a"

_ESCAPES = {"\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\r", "\0": "\\0"}
_UNESCAPES = {escaped: plain for plain, escaped in _ESCAPES.items()}
_ACTIVE_STARTS = ("=", "+", "-", "@", '"', "'")  # what a spreadsheet would run, or unquote
_MAX_LINE = 1 << 22


def to_cell(value: object) -> str:
    if value is None or value == "" or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    if not isinstance(value, str):
        return str(value)
    text = value.translate(str.maketrans(_ESCAPES))
    return f"'{text}" if text.startswith(_ACTIVE_STARTS) else text


def from_cell(cell: str) -> str | None:
    if cell == MISSING:
        return None
    return re.sub(r"\\[\\tnr0]", lambda match: _UNESCAPES[match[0]], cell.removeprefix("'"))


class TableWriter:
    """Writes a new file or, with `append`, goes on with one that has these columns."""

    def __init__(self, path: Path, columns: Sequence[str], *, append: bool = False) -> None:
        self._file = path.open(
            "a" if append else "x", encoding="utf-8", errors="replace", newline=""
        )
        if not self._file.tell():
            self.write(columns)

    def write(self, values: Iterable[object]) -> None:
        self._file.write("\t".join(map(to_cell, values)) + "\n")
        self._file.flush()

    def close(self) -> None:
        self._file.close()


def read_table(path: Path) -> Iterator[dict[str, str | None]]:
    """Give each whole row. A last row that a crash cut short is left out."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        columns = _columns(file.readline(_MAX_LINE))
        for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), start=2):
            if "\0" in line:  # a power cut leaves zeros where the last rows were to go
                return
            cells = line.rstrip("\n").split("\t")
            if len(cells) == len(columns):
                yield dict(zip(columns, map(from_cell, cells), strict=True))
            elif line.endswith("\n") and line.strip():
                raise InputError(
                    f"Line {number} of {path} has {len(cells)} cells under {len(columns)} "
                    "columns. Restore the file from a copy."
                )


def read_columns(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return _columns(file.readline(_MAX_LINE))


def mend_lines(path: Path) -> None:
    """Make a file end on a whole line. What a crash tore off goes to a file named `.torn`."""
    content = path.read_bytes()
    end = content.partition(b"\0")[0].rfind(b"\n") + 1
    if end == len(content):
        return
    if torn := content[end:].replace(b"\0", b""):
        with path.with_name(f"{path.name}.torn").open("ab") as file:
            file.write(torn + b"\n")
    with path.open("r+b") as file:
        file.truncate(end)


def _columns(line: str) -> list[str]:
    return [from_cell(cell) or "" for cell in line.rstrip("\n").split("\t")]
