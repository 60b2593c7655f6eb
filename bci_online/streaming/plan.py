"""The signal path of one model, with every default worked out, and its channels in a stream."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from bci_online.decoding.base import Decoder
from bci_online.streaming.settings import MAX_BANDS, SignalSettings
from drivers.channels import canonical
from drivers.errors import InputError
from drivers.settings import MAX_CHANNELS, MAX_RATE_HZ, Settings
from drivers.source import StreamInfo

MAX_WINDOW_VALUES = 4_000_000
_LOWEST_USUAL_RATE_HZ = 128.0
_RATE_PER_BAND_EDGE = 3.2  # keeps the top band well inside the anti-alias filter


class SignalPlan(Settings):
    """What calibration fixed about the signal. The model file stores it."""

    channels: tuple[str, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    reference: Literal["none", "average"] | Annotated[tuple[str, ...], Field(min_length=1)]
    bands: tuple[tuple[float, float], ...] = Field(min_length=1, max_length=MAX_BANDS)
    filter_order: int = Field(ge=1, le=8)
    notch: tuple[PositiveFloat, ...] = Field(max_length=8)
    rate: float = Field(ge=1, le=MAX_RATE_HZ)
    standardise: bool

    @model_validator(mode="after")
    def _bands_fit_the_rate(self) -> Self:
        if not all(0 < low < high < self.rate / 2 for low, high in self.bands):
            raise ValueError("the bands do not fit the rate")
        return self

    @property
    def inputs(self) -> tuple[str, ...]:
        """The channels that a stream must have: the decoder's, then any further reference."""
        own = set(map(canonical, self.channels))
        extra = () if isinstance(self.reference, str) else self.reference
        return self.channels + tuple(name for name in extra if canonical(name) not in own)

    @property
    def top_hz(self) -> float:
        return max(high_hz for _, high_hz in self.bands)

    def samples(self, length_s: float) -> int:
        """Return the length of a window at the decoder's rate, refusing one too large to hold."""
        count = max(2, round(length_s * self.rate))
        if count * len(self.bands) * len(self.channels) > MAX_WINDOW_VALUES:
            raise InputError(
                f"A window of {len(self.bands)} bands, {len(self.channels)} channels and {count} "
                f"samples passes the limit of {MAX_WINDOW_VALUES:,} values. Shorten [trial] "
                "window, or lower [signal] rate, bands or channels."
            )
        return count

    def reference_matrix(self) -> np.ndarray:
        """Return (channels, inputs)."""
        matrix = np.eye(len(self.channels), len(self.inputs))
        if self.reference != "none":
            names = self.channels if self.reference == "average" else self.reference
            rows = find_channels(names, self.inputs, "the model")
            matrix[:, rows] -= 1 / len(rows)
        return matrix


def make_plan(settings: SignalSettings, kind: type[Decoder], info: StreamInfo) -> SignalPlan:
    """Settle the signal path for the stream that calibration starts from."""
    if settings.channels is None:
        rows = [row for row, each in enumerate(info.kinds) if each == "eeg"]
    else:
        rows = find_channels(settings.channels, info.channels, info.name)
    excluded = find_channels(settings.exclude, info.channels, info.name)
    channels = tuple(info.channels[row] for row in dict.fromkeys(rows) if row not in excluded)
    if not channels:
        raise InputError(
            f"{info.name} has no EEG channel to use; it has {some(info.channels)}. "
            "List the ones to use in [signal] channels."
        )
    bands = settings.bands or kind.bands_hz
    top_hz = max(high_hz for _, high_hz in bands)
    factor = math.floor(info.rate_hz / max(_LOWEST_USUAL_RATE_HZ, _RATE_PER_BAND_EDGE * top_hz))
    rate_hz = settings.rate or kind.default_rate_hz or info.rate_hz / max(factor, 1)
    check_rate(top_hz, info)
    if top_hz >= rate_hz / 2:
        raise InputError(
            f"The band up to {top_hz:g} Hz does not fit the decoder's rate of {rate_hz:g} Hz. "
            "Raise [signal] rate, or lower [signal] bands."
        )
    return SignalPlan(
        channels=channels,
        reference=settings.reference,
        bands=bands,
        filter_order=settings.filter_order or kind.filter_order,
        notch=settings.notch,
        rate=rate_hz,
        standardise=kind.standardise,
    )


def check_rate(top_hz: float, info: StreamInfo) -> None:
    if top_hz >= info.rate_hz / 2:
        raise InputError(
            f"{info.name} is sampled at {info.rate_hz:g} Hz, too slow a rate for a band up to "
            f"{top_hz:g} Hz. Record at over {2 * top_hz:g} Hz, or calibrate with lower "
            "[signal] bands."
        )


def find_channels(wanted: Sequence[str], present: Sequence[str], where: str) -> list[int]:
    """Return the row of each wanted channel, matched by name in any usual spelling."""
    exact = {name: row for row, name in enumerate(present)}
    alike: dict[str, list[int]] = {}
    for row, name in enumerate(present):
        alike.setdefault(canonical(name), []).append(row)
    found = [[exact[n]] if n in exact else alike.get(canonical(n), []) for n in wanted]
    if missing := [name for name, rows in zip(wanted, found, strict=True) if not rows]:
        raise InputError(
            f"{where} has no channel {some(missing)}; it has {some(present)}. "
            "Check the cap and the channel labels, which source.channels can give, or calibrate "
            "with other [signal] channels."
        )
    for name, rows in zip(wanted, found, strict=True):
        if len(rows) > 1:
            raise InputError(
                f"In {where}, {name} could be {some([present[row] for row in rows])}. "
                "Rename all but one."
            )
    return [rows[0] for rows in found]


def some(names: Sequence[str]) -> str:
    rest = f" and {len(names) - 24} more" if len(names) > 24 else ""
    return ", ".join(names[:24]) + rest
