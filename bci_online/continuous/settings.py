"""The `[evidence]` and `[continuous]` sections."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from drivers.settings import Settings

Threshold = Annotated[float, Field(gt=0, le=1)]


class EvidenceSettings(Settings):
    """Evidence that accumulates from short windows, for moving feedback and self-paced control."""

    enabled: bool = Field(
        False, description="Accumulate evidence even when the display does not move with it."
    )
    rate_hz: float = Field(16.0, ge=1, le=50, description="Windows decoded each second.")
    window_s: float = Field(
        1.0, ge=0.25, le=4, description="The length of a window, for which calibration trains."
    )
    learn_s: float = Field(
        4.0,
        ge=0,
        le=3600,
        description="Seconds of clean signal that the decoder sees before anything can switch on.",
    )
    memory_s: float = Field(
        120.0,
        ge=0,
        le=36000,
        description="The time constant with which the decoder follows drift; 0 turns that off.",
    )
    smoothing_s: float = Field(
        1.0, ge=0, le=60, description="The time constant with which evidence accumulates."
    )
    rejection: float = Field(
        0.55,
        ge=0,
        lt=1,
        description="A window whose top probability is no higher than this changes nothing.",
    )
    threshold: Threshold = Field(0.7, description="The evidence at which a class switches on.")
    thresholds: dict[str, Threshold] = Field(
        default_factory=dict, description="Thresholds of single classes, as in { left = 0.65 }."
    )
    hysteresis: float = Field(
        0.1,
        ge=0,
        le=0.5,
        description="How far under its threshold the evidence must fall to switch a class off.",
    )
    dwell_s: float = Field(
        0.25, ge=0, le=60, description="Time at or over the threshold before a class switches on."
    )
    refractory_s: float = Field(
        1.0, ge=0, le=600, description="Time after switching off in which nothing switches on."
    )
    rest: str | None = Field(
        None, description="The class that never switches on; naming one makes the use self-paced."
    )
    start_s: float = Field(
        1.25,
        ge=0.5,
        le=60,
        description="Seconds after a cue at which evidence starts from zero, unless self-paced.",
    )
    timeout_s: float = Field(
        5.0, gt=0, le=600, description="Seconds after a cue at which its trial times out."
    )

    def threshold_of(self, name: str) -> float:
        return self.thresholds.get(name, self.threshold)

    def check_classes(self, classes: list[str]) -> None:
        """Raise `ValueError` unless the names and thresholds suit these classes."""
        for key, names in (("thresholds", self.thresholds), ("rest", [self.rest])):
            if unknown := [name for name in names if name and name not in classes]:
                raise ValueError(
                    f"evidence.{key} names {unknown[0]}, but the classes are {', '.join(classes)}"
                )
        for name in classes:
            check_threshold(self.threshold_of(name), len(classes))

    @model_validator(mode="after")
    def _times_out_after_it_starts(self) -> Self:
        if not self.rest and self.timeout_s <= self.start_s + self.dwell_s:
            raise ValueError("timeout_s must be over start_s + dwell_s, or no trial can be a hit")
        return self


def check_threshold(value: float, n_classes: int) -> None:
    """Evidence starts at 1 / classes, so a threshold there would switch on with no signal."""
    if n_classes > 1 and not 1 / n_classes < value <= 1:
        raise ValueError(
            f"an evidence threshold of {value:g} is out of range; with {n_classes} classes give "
            f"more than {1 / n_classes:.2g} and at most 1"
        )


class ContinuousSettings(Settings):
    """Cue-less decoding of sliding windows as long as a trial's. `[evidence]` takes its place."""

    enabled: bool = Field(False, description="Decode sliding windows, into continuous.tsv.")
    rate_hz: float = Field(4.0, ge=0.1, le=50, description="Windows decoded each second.")
    learn_s: float = Field(
        60.0, ge=0, le=3600, description="Seconds of clean signal from which the map is learned."
    )
    smoothing_s: float = Field(
        0.5, ge=0, le=60, description="The time constant of the probabilities' average."
    )
    threshold: Threshold = Field(0.7, description="The probability at which a class is active.")
    dwell_s: float = Field(
        0.5, ge=0, le=60, description="Time above the threshold before a class is active."
    )
