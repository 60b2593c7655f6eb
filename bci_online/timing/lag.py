"""The lag from code to light in a recording, and the `display.lag_ms` that removes it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bci_online.analysis.report.recording import Recording
from bci_online.config.schema import Config
from bci_online.timing.light import AFTER_S, BEFORE_S, Array, light_onsets
from drivers.errors import InputError
from drivers.source import StreamInfo

_FEWEST_CUES = 5
_LONGEST_LAG_MS = 200  # that `display.lag_ms` takes
_STEADY_MS = 4.0  # a quarter of a frame at 60 Hz
_STRAY_MS = 8.0  # half a frame


@dataclass(frozen=True)
class Lag:
    """What a photodiode saw of some cues."""

    channel: str
    on_status: bool  # whether the codes came by the trigger cable, or else as markers
    cues: int
    lags_ms: Array  # of the cues that lit it
    sample_ms: float
    set_ms: float  # the `display.lag_ms` under which they were shown

    @property
    def median_ms(self) -> float:
        return float(np.median(self.lags_ms))

    @property
    def jitter_ms(self) -> float:
        return float(np.std(self.lags_ms, ddof=1))

    @property
    def proposed_ms(self) -> float:
        return round(min(max(self.set_ms + self.median_ms, 0.0), _LONGEST_LAG_MS), 1)

    def lines(self) -> Iterator[str]:
        codes = "its code on Status" if self.on_status else "its marker"
        yield f"{self.channel} saw {len(self.lags_ms)} of {self.cues} cues."
        yield (
            f"From {codes} to a cue's light: median {self.median_ms:.1f} ms, jitter "
            f"{self.jitter_ms:.1f} ms (standard deviation), from {self.lags_ms.min():.1f} to "
            f"{self.lags_ms.max():.1f} ms. One sample is {self.sample_ms:.1f} ms."
        )
        yield from (f"Warning: {warning}" for warning in self._warnings())
        if self.set_ms:
            yield f"The codes were already delayed by {self.set_ms:g} ms, which this includes."
        yield f"Proposed: display.lag_ms = {self.proposed_ms:g}"

    def _warnings(self) -> Iterator[str]:
        if missed := self.cues - len(self.lags_ms):
            yield f"{missed} of the cues gave no light. Check that the photodiode sits firmly."
        stray = np.abs(self.lags_ms - self.median_ms) > max(_STRAY_MS, 2 * self.sample_ms)
        if stray.any() or self.jitter_ms > max(_STEADY_MS, self.sample_ms):
            yield (
                "the lag is not steady, and no setting removes jitter. Use full screen with "
                "vertical sync, close other programs, and turn off the screen's picture processing."
            )
        if self.set_ms + self.median_ms < -self.sample_ms:
            yield "the light comes before its code, so the codes are late. Check the trigger path."
        if self.set_ms + self.median_ms > _LONGEST_LAG_MS:
            yield f"at most {_LONGEST_LAG_MS} ms can be corrected. Use another screen."


def photodiode_row(info: StreamInfo, name: str) -> int:
    """Return the photodiode's row among the stream's channels."""
    for row, channel in enumerate(info.channels):
        if channel.casefold() == name.casefold():
            return row
    kinds = zip(info.channels, info.kinds, strict=True)
    inputs = [channel for channel, kind in kinds if kind != "eeg"] or info.channels
    raise InputError(
        f"{info.name} has no channel {name!r}. Give --photodiode one of its channels, such as "
        f"{', '.join(inputs[:16])}. ActiView sends Erg1 only with --set source.sensors=true."
    )


def measure_lag(recording: Recording, config: Config, channel: str) -> Lag:
    """Time every cue of a recording, which `config` showed, against the photodiode."""
    settings, info = config.events, recording.file.info
    row = photodiode_row(info, channel)
    keys = {key for name in settings.classes for key in settings.keys_of(name)}
    codes = [event for event in recording.events(config)[0] if event.key in keys]
    on_status = any(event.on_status for event in codes)
    before, after = round(BEFORE_S * info.rate_hz), round(AFTER_S * info.rate_hz)
    spans = [(e.sample - before, e.sample + after) for e in codes if e.on_status == on_status]
    epochs = [
        recording.file.read(*span)[0][row]
        for span in spans
        if recording.is_whole(*span) and not recording.gaps_in(*span)
    ]
    if len(epochs) < _FEWEST_CUES:
        raise InputError(
            f"{info.name} has {len(epochs)} whole cues, and the check needs {_FEWEST_CUES}. Let it "
            "run longer, and check [events.classes] and the trigger cable with bci-online doctor."
        )
    # Status shows a code at the next sample, which on average is half a sample late.
    code_s = (before - 0.5 * on_status) / info.rate_hz
    lags_ms = 1000 * (light_onsets(np.array(epochs, float), info.rate_hz) - code_s)
    lit = np.isfinite(lags_ms)
    if lit.sum() < max(_FEWEST_CUES, len(epochs) / 2):
        raise InputError(
            f"{info.channels[row]} saw the light of {lit.sum()} of {len(epochs)} cues. Tape the "
            "photodiode over the patch at the bottom right of the cue screen, which needs "
            "display.photodiode = true, and check --photodiode."
        )
    sample_ms = 1000 / info.rate_hz
    return Lag(
        info.channels[row], on_status, len(epochs), lags_ms[lit], sample_ms, config.display.lag_ms
    )
