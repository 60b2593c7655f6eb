"""The `[signal]`, `[trial]` and `[artifacts]` sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from bci_online.streaming.event_settings import Event
from bci_online.streaming.event_settings import EventSettings as EventSettings
from bci_online.streaming.event_settings import event_key as event_key
from drivers.settings import MAX_CHANNELS, MAX_RATE_HZ, Settings

MAX_WINDOW_S = 30.0
MAX_BANDS = 16

_Labels = Annotated[tuple[str, ...], Field(max_length=MAX_CHANNELS)]
_Hz = Annotated[float, Field(ge=0.01, le=MAX_RATE_HZ / 2)]


class SignalSettings(Settings):
    """From raw channels to filtered ones. A key left out takes the decoder's own default."""

    channels: _Labels | None = None  # None: every EEG channel
    exclude: _Labels = ()
    reference: Literal["none", "average"] | Annotated[_Labels, Field(min_length=1)] = "none"
    bands: (
        Annotated[tuple[tuple[_Hz, _Hz], ...], Field(min_length=1, max_length=MAX_BANDS)] | None
    ) = None
    filter_order: int | None = Field(default=None, ge=1, le=8)
    notch: Annotated[tuple[_Hz, ...], Field(max_length=8)] = (50.0, 60.0)
    rate: float | None = Field(default=None, ge=8, le=4096)  # after decimation

    @field_validator("notch", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _bands_rise(self) -> Self:
        for low_hz, high_hz in self.bands or ():
            if low_hz >= high_hz:
                raise ValueError(f"the band [{low_hz:g}, {high_hz:g}] must go from low to high")
        return self


class TrialSettings(Settings):
    """The stretch of signal that a decision rests on."""

    window: tuple[float, float] = (0.5, 2.5)  # seconds after the cue

    @field_validator("window")
    @classmethod
    def _a_usable_span(cls, window: tuple[float, float]) -> tuple[float, float]:
        start_s, end_s = window
        if not (start_s >= -5 and 0.1 <= end_s <= MAX_WINDOW_S and end_s - start_s >= 0.1):
            raise ValueError(
                f"give [start, end] at least 0.1 s apart, starting from -5 s and ending between "
                f"0.1 and {MAX_WINDOW_S:g} s after the cue, not {list(window)}"
            )
        return window


class ArtifactSettings(Settings):
    """What makes a trial an artifact."""

    enabled: bool = True
    emg_channels: _Labels = ()  # mouth electrodes for the EMG control
    emg_baseline: tuple[Event, Event] = (13, 14)  # the events that start and end its baseline
