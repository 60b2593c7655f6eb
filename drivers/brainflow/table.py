"""The lines of numbers that BrainFlow and the OpenBCI GUI write, one for each sample."""

import logging
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from drivers.brainflow.boards import Rows
from drivers.errors import InputError

log = logging.getLogger(__name__)


def read_rows(path: Path) -> Rows:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return parse_rows(path, file)


def cells_of(line: str) -> list[str]:
    # In some countries the GUI writes decimal commas, with a comma and a space between cells.
    separator = next((each for each in ("\t", ", ") if each in line), ",")
    return line.strip().replace(separator, "\0").replace(",", ".").split("\0")


def parse_rows(path: Path, lines: Iterable[str]) -> Rows:
    """Read every column; one that holds no number, such as a formatted time, becomes zeros."""
    filled = filter(str.strip, lines)
    first = next(filled, "")
    is_text = [":" in cell for cell in cells_of(first)]

    def values() -> Iterator[float]:
        for number, line in enumerate(chain([first], filled), start=1):
            cells = cells_of(line)
            try:
                row = [0.0 if text else float(c) for c, text in zip(cells, is_text, strict=True)]
            except ValueError:
                if next(filled, None) is not None:
                    raise InputError(
                        f"Sample {number} of {path.name} is damaged. Use another copy of the file."
                    ) from None
                log.warning("%s was cut short; its last line is left out.", path.name)
            else:
                yield from row

    rows = np.fromiter(values() if first else (), np.float64).reshape(-1, len(is_text)).T
    if not rows.size:
        raise InputError(f"{path.name} holds no samples. Choose another recording.")
    return rows
