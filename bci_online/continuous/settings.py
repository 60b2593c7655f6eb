"""The `[continuous]` section."""

from pydantic import Field

from drivers.settings import Settings


class ContinuousSettings(Settings):
    """Cue-less decoding of sliding windows."""

    enabled: bool = False
    rate_hz: float = Field(4.0, ge=0.1, le=50)
    learn_s: float = Field(60.0, ge=0, le=3600)  # clean signal from which the map is learned
    smoothing_s: float = Field(0.5, ge=0, le=60)  # time constant of the probabilities' average
    threshold: float = Field(0.7, gt=0, le=1)
    dwell_s: float = Field(0.5, ge=0, le=60)  # time above the threshold before a class is active
