"""The `[adaptation]` and `[feedback]` sections."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field

from drivers.parts.section import PartSection
from drivers.settings import Settings

Penalty = Annotated[float, Field(ge=0.001, le=100)]


class TransportSettings(Settings):
    """The terms of a transport problem. Both penalties are fractions of the median cost."""

    cost: Literal["euclidean", "discriminant"] = "euclidean"
    entropy: Penalty = 0.1  # lambda
    group_lasso: float = Field(1.0, ge=0, le=100)  # eta, for the GL methods
    masses: Literal["uniform", "balanced", "informed"] = "balanced"
    mass_exponent: float = Field(1.0, ge=0, le=1000)  # for informed masses
    selection: bool = False  # choose a calibration subset and both penalties after warm-up
    selection_subsets: int = Field(20, ge=1, le=100)
    selection_grid: tuple[Penalty, ...] = Field(
        (0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0), min_length=1, max_length=10
    )


class AdaptationSettings(PartSection, TransportSettings):
    """How a new session is brought to the calibration data, without the current cue."""

    model_config = ConfigDict(extra="allow")
    part_kind, chooser = "adaptation", "method"

    method: str = "botda-s"
    warmup_trials: int = Field(20, ge=0, le=1000)
    update: Literal["sample", "block"] = "sample"
    block_trials: int = Field(20, ge=1, le=1000)
    max_trials: int = Field(200, ge=4, le=1000)  # the newest trials that adaptation remembers
    align: bool = False  # align covariances before transport

    @property
    def aligns(self) -> bool:
        """Whether sessions are recoloured to the calibration's mean covariance."""
        always = self.part.aligns
        return self.align if always is None else always

    def with_method(self, method: str) -> Self:
        """Return these settings for another method, less the keys of this one's own."""
        shared = {key: getattr(self, key) for key in type(self).model_fields}
        return self if method == self.method else self.model_validate(shared | {"method": method})

    def without_cues(self) -> Self:
        """Return the settings for sliding windows, which have no cue."""
        return self.with_method(self.part.cue_less)

    def baseline(self) -> Self:
        """Return the settings that align as these do, and move no features."""
        return self.with_method("ea" if self.aligns else "none")

    def refits_after(self, cues: int) -> bool:
        """Whether adaptation is brought up to date once this many cues have passed."""
        step = self.block_trials if self.update == "block" else 1
        return cues >= self.warmup_trials and (cues - self.warmup_trials) % step == 0


class FeedbackSettings(TransportSettings):
    """What the participant sees; assisted feedback comes from BOTDA-GL, which is given the cue."""

    mode: Literal["decoded", "assisted"] = "decoded"
    selection: bool = True
