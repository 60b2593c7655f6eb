"""Read an LSL stream's channels from its metadata: labels, kinds, units and the trigger channel."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.channels import is_trigger, kind_of
from drivers.errors import InputError
from drivers.source import ChannelKind, Samples, StreamInfo
from drivers.source_settings import SourceSettings

_EXPONENTS = {
    **dict.fromkeys(("v", "volt", "volts"), 0),
    **dict.fromkeys(("mv", "millivolt", "millivolts"), -3),
    **dict.fromkeys(("uv", "\N{GREEK SMALL LETTER MU}v", "microvolt", "microvolts"), -6),
    **dict.fromkeys(("nv", "nanovolt", "nanovolts"), -9),
    **{str(power): power for power in range(-12, 1)},  # as mne-lsl writes them
}
_TRIGGER_TYPES = {"trigger", "trg", "stim", "status"}
_EXG_TYPES = {"exg", "eog", "emg", "ecg"}
_EEG_TYPES = {"eeg", ""}


class Channel(NamedTuple):
    label: str
    type: str
    unit: str

    @classmethod
    def declared(cls, label: str, kind: str, unit: str) -> "Channel":
        return cls(label.strip(), kind.strip().casefold(), unit.strip().casefold())


class Layout(NamedTuple):
    info: StreamInfo
    signals: slice | NDArray[np.intp]  # the columns of a sample that are not Status
    status: int | None
    to_microvolts: NDArray[np.float64] | None  # a factor for each signal, unless all are 1


def declared_channels(stream: Any) -> list[Channel]:
    """One entry for each channel of a full stream description; what is missing is empty."""
    channels = []
    node = stream.desc().child("channels").child("channel")
    for _ in range(stream.channel_count()):
        channels.append(Channel.declared(*map(node.child_value, Channel._fields)))
        node = node.next_sibling()
    return channels


def layout_of(stream: Any, settings: SourceSettings) -> Layout:
    name = f'LSL stream "{stream.name()}"'
    return lay_out(name, stream.nominal_srate(), declared_channels(stream), settings)


def lay_out(name: str, rate_hz: float, declared: list[Channel], settings: SourceSettings) -> Layout:
    """Sort the channels of a live or a recorded stream into signals and Status."""
    channels = _labelled(declared, settings)
    triggers = [index for index, each in enumerate(channels) if is_trigger(each.label)]
    triggers += [index for index, each in enumerate(channels) if each.type in _TRIGGER_TYPES]
    status = triggers[0] if triggers else None
    signals = [index for index in range(len(channels)) if index != status]
    kinds = tuple("other" if index in triggers else _kind(channels[index]) for index in signals)
    info = StreamInfo(
        name=name,
        rate_hz=rate_hz,
        channels=tuple(channels[index].label for index in signals),
        kinds=kinds,
        has_status=status is not None,
    )
    units = [
        channels[index].unit if settings.unit == "auto" else settings.unit for index in signals
    ]
    factors = np.array(
        [
            1.0 if kind == "other" else 10.0 ** (_EXPONENTS.get(unit.casefold(), -6) + 6)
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


def _labelled(channels: list[Channel], settings: SourceSettings) -> list[Channel]:
    labels = [each.label for each in channels]
    if not any(labels) and not isinstance(settings.channels, str):
        if len(settings.labels) == len(labels):
            labels = list(settings.labels)
        elif settings.status and len(settings.labels) + 1 == len(labels):
            labels = [*settings.labels, "Status"]
    seen: Counter[str] = Counter()
    named = []
    for number, (label, channel) in enumerate(zip(labels, channels, strict=True), start=1):
        label = label or f"Ch{number}"
        seen[label] += 1
        named.append(
            channel._replace(label=label if seen[label] == 1 else f"{label}-{seen[label]}")
        )
    return named


def _kind(channel: Channel) -> ChannelKind:
    if channel.type in _EXG_TYPES:
        return "exg"
    return kind_of(channel.label) if channel.type in _EEG_TYPES else "other"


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
        raise InputError(
            f"{self._name} seems to be in {actual}: as read, its EEG peaks at {typical:.2g} "
            f'microvolts. Set source.unit = "{unit}", or whichever of V, mV, uV and nV it sends.'
        )
