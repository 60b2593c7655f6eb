"""The `[adaptation]` and `[feedback]` sections."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field

from drivers.parts.section import PartSection
from drivers.settings import Settings

Penalty = Annotated[float, Field(ge=0.001, le=100)]


class TransportSettings(Settings):
    """The terms of a transport problem. Both penalties are fractions of the median cost."""

    cost: Literal["euclidean", "discriminant"] = Field(
        "euclidean",
        description="Measure distance in all directions, or only in those that separate the "
        "classes.",
    )
    entropy: Penalty = Field(
        0.1, description="The paper's lambda; more gives a smoother map and lower confidences."
    )
    group_lasso: float = Field(
        1.0, ge=0, le=100, description="The paper's eta, for the GL methods."
    )
    masses: Literal["uniform", "balanced", "informed"] = Field(
        "balanced",
        description="Give every trial the same mass, every class the same total, or more mass "
        "to the calibration trials that the classifier is sure of.",
    )
    mass_exponent: float = Field(
        1.0,
        ge=0,
        le=1000,
        description="For informed masses: 0 weighs all correct trials alike, and 1000 keeps one "
        "of each class.",
    )
    selection: bool = Field(
        False, description="Choose a calibration subset and both penalties when the warm-up ends."
    )
    selection_subsets: int = Field(
        20, ge=1, le=100, description="The subsets that selection tries, each of 20 to 40 trials."
    )
    selection_grid: tuple[Penalty, ...] = Field(
        (0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0),
        min_length=1,
        max_length=10,
        description="The values that selection tries for each penalty.",
    )


class AdaptationSettings(PartSection, TransportSettings):
    """How a new session is brought to the calibration data, without the current cue."""

    model_config = ConfigDict(extra="allow")
    part_kind, chooser = "adaptation", "method"

    method: str = Field("botda-s", description="The adaptation part; none turns adaptation off.")
    warmup_trials: int = Field(
        20,
        ge=0,
        le=1000,
        description="Trials that are decoded but not scored; transport starts after them.",
    )
    update: Literal["sample", "block"] = Field(
        "sample", description="Bring adaptation up to date after every trial, or after every block."
    )
    block_trials: int = Field(20, ge=1, le=1000, description="The trials in a block.")
    max_trials: int = Field(
        200,
        ge=4,
        le=1000,
        description="How many recent trials adaptation remembers, which bounds time and memory.",
    )
    align: bool = Field(
        False, description="Align covariances before transport; set it at calibration too."
    )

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

    mode: Literal["decoded", "assisted"] = Field(
        "decoded",
        description="Show the cue-blind decision, or the answer of BOTDA-GL, which is given the "
        "cue.",
    )
    selection: bool = Field(
        True, description="Choose a calibration subset and both penalties when the warm-up ends."
    )
