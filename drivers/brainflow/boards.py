"""What the rows of a board's data are. A board is read the same way live and from a file."""

import difflib
import importlib.resources
import re
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from drivers.biosemi.caps import CAPS
from drivers.brainflow.settings import BrainFlowSettings
from drivers.channels import kind_of
from drivers.errors import InputError, require
from drivers.source import Marker, Samples, StatusWords, StreamInfo

Rows = NDArray[np.float64]  # (rows, samples), as BrainFlow gives them

PLAYBACK, STREAMING, SYNTHETIC = -3, -2, -1

_TO_MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_SHORT_NAMES = {"playback": "playback-file", "daisy": "cyton-daisy"}


def load_brainflow() -> ModuleType:
    """Return `brainflow.board_shim`, with its library loaded and its log off."""
    shim = require("brainflow.board_shim", extra="brainflow", purpose="A BrainFlow board or file")
    # Before Python 3.12, BrainFlow finds its library only through pkg_resources, which setuptools
    # no longer has. Asking for the package's folder in place of the module's works everywhere.
    vars(shim)["files"] = lambda _: importlib.resources.files("brainflow")
    try:
        shim.BoardShim.disable_board_logger()  # it writes to the terminal, which may be held
    except (OSError, ImportError) as error:
        raise InputError(
            f"BrainFlow's library did not load ({error}). Run: pip install --upgrade brainflow"
        ) from error
    return shim


def board_numbers() -> dict[str, int]:
    """BrainFlow's boards, by names such as `cyton-daisy`."""
    boards = load_brainflow().BoardIds
    return {_plain(board.name): board.value for board in boards if board.name != "NO_BOARD"}


def board_number(choice: str | int, key: str) -> int:
    """Find a board by its number, or by its name in any spelling."""
    numbers, name = board_numbers(), _plain(str(choice))
    for known, number in numbers.items():
        is_named = known.replace("-", "") == _SHORT_NAMES.get(name, name).replace("-", "")
        if is_named or str(number) == str(choice):
            return number
    nearest = difflib.get_close_matches(name, numbers, 3)
    problem = f"BrainFlow has no board {choice!r}" if choice != "" else "No board is named"
    raise InputError(f"{problem}. Set source.{key} to one of {', '.join(nearest or numbers)}.")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "-", name.lower()).replace("-board", "").strip("-")


@dataclass(frozen=True)
class Board:
    name: str
    rate_hz: float
    n_rows: int
    eeg: tuple[int, ...]
    labels: tuple[str, ...]
    counter: int
    time: int | None = None  # Unix seconds, mostly taken on arrival
    marker: int | None = None
    trigger: int | None = None
    scale: float = 1.0  # to microvolts
    simulated: bool = False

    @classmethod
    def numbered(cls, number: int) -> "Board":
        facts = load_brainflow().BoardShim.get_board_descr(number)
        name = next(name for name, each in board_numbers().items() if each == number)
        eeg = tuple(facts.get("eeg_channels", ()))
        labels = tuple(facts.get("eeg_names", "").split(","))
        # BrainFlow hands on ANT Neuro's values as its SDK gives them, and its trigger input too.
        is_ant = name.startswith("ant-neuro")
        return cls(
            name,
            facts.get("sampling_rate", 0),
            facts.get("num_rows", 0),
            eeg,
            labels if all(labels) and len(labels) == len(eeg) else numbered_labels(len(eeg)),
            facts.get("package_num_channel", 0),
            facts.get("timestamp_channel"),
            facts.get("marker_channel"),
            facts.get("other_channels", [None])[0] if is_ant else None,
            _TO_MICROVOLTS["V" if is_ant else "uV"],
            simulated=number == SYNTHETIC,
        )

    def set_by(self, settings: BrainFlowSettings) -> "Board":
        """Return the board with the user's labels, rate and unit."""
        if not self.eeg:
            raise InputError(f"The board {self.name} has no EEG channels. Choose another.")
        chosen = settings.channels
        labels = CAPS.get(chosen, self.labels) if isinstance(chosen, str) else chosen
        if len(labels) > len(self.eeg):
            raise InputError(
                f"source.channels has {len(labels)} labels, but the board {self.name} has "
                f"{len(self.eeg)} EEG channels. List the ones in use, from its first on."
            )
        return replace(
            self,
            eeg=self.eeg[: len(labels)],
            labels=labels,
            rate_hz=self.rate_hz if settings.rate == "auto" else settings.rate,
            scale=_TO_MICROVOLTS.get(settings.unit, self.scale),
        )

    def info(self, name: str, n_samples: int | None = None) -> StreamInfo:
        kinds, has_status = tuple(map(kind_of, self.labels)), self.trigger is not None
        rate_hz = float(self.rate_hz)
        return StreamInfo(
            name, rate_hz, self.labels, kinds, has_status, n_samples, simulated=self.simulated
        )

    def samples(self, rows: Rows) -> tuple[Samples, StatusWords | None]:
        data = (rows[list(self.eeg)] * self.scale).astype(np.float32)
        if self.trigger is None:
            return data, None
        return data, np.nan_to_num(rows[self.trigger]).astype(np.int32) & 0xFFFF

    def markers(self, rows: Rows) -> tuple[Marker, ...]:
        values = np.empty(0) if self.marker is None else np.nan_to_num(rows[self.marker])
        return tuple(Marker(int(at), f"{values[at]:.10g}") for at in np.flatnonzero(values))


def numbered_labels(count: int) -> tuple[str, ...]:
    return tuple(f"Ch{number}" for number in range(1, count + 1))
