"""The `[signal]`, `[trial]` and `[artifacts]` sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from bci_online.streaming.event_settings import Event
from drivers.settings import MAX_CHANNELS, MAX_RATE_HZ, Settings

MAX_WINDOW_S = 30.0
MAX_BANDS = 16

_Labels = Annotated[tuple[str, ...], Field(max_length=MAX_CHANNELS)]
_Hz = Annotated[float, Field(ge=0.01, le=MAX_RATE_HZ / 2)]


class SignalSettings(Settings):
    """From raw channels to filtered ones. A key left out takes the decoder's own default."""

    channels: _Labels | None = Field(
        default=None, description="The channels to decode; by default every EEG channel."
    )
    exclude: _Labels = Field(
        default=(),
        description="Channels to leave out, at calibration or in a session with a trained model.",
    )
    reference: Literal["none", "average"] | Annotated[_Labels, Field(min_length=1)] = Field(
        default="none",
        description='What is subtracted: "none", "average", or the mean of a list of channels.',
    )
    bands: (
        Annotated[tuple[tuple[_Hz, _Hz], ...], Field(min_length=1, max_length=MAX_BANDS)] | None
    ) = Field(
        default=None,
        description="The pass bands, each as [low, high] in Hz; by default the decoder's own.",
    )
    filter_order: int | None = Field(
        default=None,
        ge=1,
        le=8,
        description="The order of each Butterworth band-pass; by default the decoder's own.",
    )
    notch: Annotated[tuple[_Hz, ...], Field(max_length=8)] = Field(
        default=(50.0, 60.0),
        description="The mains frequencies to remove, in Hz; [] turns the notch off.",
    )
    rate: float | None = Field(
        default=None,
        ge=8,
        le=4096,
        description="The rate in Hz after decimation; by default about 128, or as the bands need.",
    )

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

    window: tuple[float, float] = Field(
        default=(0.5, 2.5),
        description="The start and end of the decoded signal, in seconds after the cue.",
    )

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
    """What makes a trial an artifact, and what is done about eyes and failing electrodes."""

    enabled: bool = Field(
        default=True,
        description="Reject a trial whose swing, noise or flatness stands out from the usual.",
    )
    drop_electrodes: bool = Field(
        default=True, description="Decode without an electrode while it is flat, railed or noisy."
    )
    eog_channels: Annotated[tuple[str, ...], Field(max_length=8)] = Field(
        default=(),
        description="Electrodes beside the eyes, whose share is subtracted from the others.",
    )
    emg_channels: _Labels = Field(
        default=(),
        description="Electrodes beside the mouth; a trial in which they are active is rejected.",
    )
    emg_baseline: tuple[Event, Event] = Field(
        default=(13, 14),
        description="The events that start and end the rest with which mouth EMG is compared.",
    )
