"""The `[preprocess]` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.settings import MAX_CHANNELS, MAX_RATE_HZ, Settings


class PreprocessSettings(Settings):
    """The defaults suit OpenNeuro ds003626."""

    montage: str = Field("biosemi128", description="An MNE montage that places every EEG channel.")
    trials_per_run: int = Field(
        default=40,
        ge=4,
        le=1000,
        multiple_of=4,
        description="A lost cue is restored only in a run of this length, a multiple of 4.",
    )
    conditions: tuple[Literal["pronounced", "inner", "visualized"], ...] = Field(
        (), description="Each run's condition, where the participant did not do what was announced."
    )
    reference: tuple[str, ...] = Field(
        default=("EXG1", "EXG2"), min_length=1, description="The channels whose mean is subtracted."
    )
    band: tuple[float, float] = Field((0.5, 100.0), description="The band that is kept, in Hz.")
    notch: float = Field(
        default=50.0,
        ge=0,
        le=1000,
        description="The mains frequency to remove, in Hz, or 0 for none.",
    )
    rate: float = Field(
        default=256.0,
        ge=128,
        le=MAX_RATE_HZ,
        description="The least rate in Hz after decimation, which is by a whole number.",
    )
    ica_components: int = Field(
        default=40,
        ge=2,
        le=MAX_CHANNELS,
        description="The most components that ICA finds; the signal outside them is kept.",
    )
    ica_channels: tuple[str, ...] = Field(
        default=("EXG3", "EXG4", "EXG5", "EXG6", "EXG7", "EXG8"),
        min_length=1,
        description="The channels that watch the eyes and the mouth.",
    )
    ica_correlation: float = Field(
        default=0.5,
        gt=0,
        le=1,
        description="The absolute correlation with any of ica_channels that removes a component.",
    )
    emg_channels: tuple[str, ...] = Field(
        default=("EXG7", "EXG8"), min_length=1, description="The channels at the mouth."
    )
    emg_high_pass: float = Field(
        default=10.0,
        ge=0,
        le=25,
        description="The high-pass of the EMG control in Hz, or 0 for the published method.",
    )

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        low_hz, high_hz = self.band
        if not (0.1 <= low_hz <= 8 and 30 <= high_hz <= 0.45 * self.rate):
            raise ValueError(
                f"band must start between 0.1 and 8 Hz and end between 30 and "
                f"{0.45 * self.rate:g} Hz (0.45 x rate), not at {low_hz:g} and {high_hz:g} Hz"
            )
        if 0 < self.emg_high_pass < 1:
            raise ValueError(f"emg_high_pass must be 0 or from 1 Hz, not {self.emg_high_pass:g} Hz")
        if 0 < self.notch < 10:
            raise ValueError(f"notch must be the mains frequency or 0, not {self.notch:g} Hz")
        return self
