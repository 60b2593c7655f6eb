"""A stream's channels: their labels, kinds and units, and the trigger channel among them."""

import logging
import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.channels import is_trigger
from drivers.errors import InputError
from drivers.reader.description import Channel, Description
from drivers.reader.labels import relabelled
from drivers.source import Samples, StatusWords, StreamInfo, to_words
from drivers.source_settings import StreamKeys

log = logging.getLogger(__name__)

_EXPONENTS = {
    **dict.fromkeys(("v", "volt", "volts"), 0),
    **dict.fromkeys(("mv", "millivolt", "millivolts"), -3),
    **dict.fromkeys(("uv", "\N{GREEK SMALL LETTER MU}v", "muv", "microv"), -6),
    **dict.fromkeys(("microvolt", "microvolts", "uvolt", "uvolts"), -6),
    **dict.fromkeys(("nv", "nanovolt", "nanovolts"), -9),
    **{str(power): power for power in range(-12, 1)},  # as mne-lsl writes them
}
_MARKER = re.compile(r"(marker|event)s?(\s?\d*|hardware)", re.IGNORECASE)
_COUNTS = re.compile(r"count|adc|adu|lsb|raw|bit|digit")


class UnitError(InputError):
    """A stream's values are not in microvolts. `keys` would mend that, if the unit can be told."""

    keys: Mapping[str, str] = {}


class Layout(NamedTuple):
    info: StreamInfo
    signals: slice | NDArray[np.intp]  # the columns of a sample that are not Status
    status: int | None
    to_microvolts: NDArray[np.float64] | None  # a factor for each signal, unless all are 1

    def split(self, values: NDArray) -> tuple[Samples, StatusWords | None]:
        """Turn (samples, columns) as sent into microvolts and Status words."""
        data = values[:, self.signals]
        if self.to_microvolts is not None:
            data = data * self.to_microvolts
        words = None if self.status is None else to_words(values[:, self.status])
        return data.astype(np.float32).T, words


def lay_out(name: str, stream: Description, keys: StreamKeys) -> Layout:
    """Sort the channels of a live or a recorded stream into signals and Status."""
    if not (rate_hz := keys.true_rate or stream.rate_hz):
        raise InputError(f"{name} declares no rate. Give its samples a second in source.true_rate.")
    channels = _distinct(relabelled(name, stream.columns(), keys))
    triggers = [index for index, each in enumerate(channels) if is_trigger(each.label)]
    triggers += [index for index, each in enumerate(channels) if each.is_trigger]
    status = triggers[0] if triggers else None
    if status is None and (likely := [e.label for e in channels if _MARKER.fullmatch(e.label)]):
        log.info(
            'The channel "%s" of %s is not read for cues. If it carries them, call it "Status" in '
            "source.channels.",
            *(likely[0], name),
        )
    signals = [index for index in range(len(channels)) if index != status]
    kinds = tuple("other" if index in triggers else channels[index].kind for index in signals)
    labels = tuple(channels[index].label for index in signals)
    info = StreamInfo(name, rate_hz, labels, kinds, status is not None, simulated=stream.simulated)
    units = [re.sub(r"(?<=[a-z])[ _-]", "", channels[index].unit) for index in signals]
    if keys.checks_unit:
        of_eeg = {unit for unit, kind in zip(units, kinds, strict=True) if kind == "eeg"}
        _check_units(name, of_eeg - _EXPONENTS.keys(), is_whole=stream.format.startswith("int"))
    else:
        units = [keys.unit.casefold()] * len(units)
    factors = np.array(
        [
            1.0 if kind == "other" else keys.scale or 10.0 ** (_EXPONENTS.get(unit, -6) + 6)
            for unit, kind in zip(units, kinds, strict=True)
        ]
    )
    unbroken = signals[-1] - signals[0] + 1 == len(signals)
    return Layout(
        info,
        slice(signals[0], signals[-1] + 1) if unbroken else np.array(signals),
        status,
        None if (factors == 1).all() else factors,
    )


def _check_units(name: str, unknown: set[str], *, is_whole: bool) -> None:
    mend = 'Set source.scale to the microvolts in one step, or source.unit = "uV" if it is that.'
    for unit in sorted(unknown):
        if unit and (is_whole or _COUNTS.search(unit)):
            raise UnitError(f'The unit of {name}, "{unit}", is unknown. {mend}')
        if unit or is_whole:
            said = f'"{unit}"' if unit else "not declared for its whole numbers"
            log.warning(
                "The unit of %s is unknown (%s); microvolts are assumed. %s", name, said, mend
            )


def _distinct(channels: list[Channel]) -> list[Channel]:
    seen: Counter[str] = Counter()
    named = []
    for number, channel in enumerate(channels, start=1):
        label = channel.label or f"Ch{number}"
        seen[label] += 1
        named.append(
            channel._replace(label=label if seen[label] == 1 else f"{label}-{seen[label]}")
        )
    return named


class UnitCheck:
    """Refuses EEG whose size cannot be microvolts: a recording would round or clip it all away."""

    def __init__(self, info: StreamInfo) -> None:
        self._name = info.name
        self._eeg = np.flatnonzero(np.array(info.kinds) == "eeg")
        self._peaks = np.zeros(len(self._eeg))
        self._samples_left = max(32, round(info.rate_hz / 4))

    def passed(self, data: Samples) -> bool:
        """Whether the samples so far settle it. Flat channels say nothing."""
        sizes = np.abs(np.nan_to_num(data[self._eeg], posinf=0, neginf=0))
        self._peaks = np.maximum(self._peaks, sizes.max(axis=1))
        if not self._peaks.any():
            return len(self._eeg) == 0
        typical = np.median(self._peaks[self._peaks > 0])
        # In volts, even an electrode's offset stays below 0.3. No amplifier spans a volt.
        if 0.5 <= typical <= 1e6:
            return True
        self._samples_left -= data.shape[1]
        if self._samples_left > 0:
            return False
        actual, unit = ("volts", "V") if typical < 0.5 else ("a smaller unit than declared", "uV")
        error = UnitError(
            f"{self._name} seems to be in {actual}: as read, its EEG peaks at {typical:.2g} "
            f'microvolts. Set source.unit = "{unit}", or whichever of V, mV, uV and nV it sends.'
        )
        error.keys = {"unit": unit}
        raise error
