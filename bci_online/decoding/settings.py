"""The `[decoder]` section and its sub-tables."""

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from drivers.parts.section import PartSection
from drivers.settings import Settings

if TYPE_CHECKING:
    from bci_online.decoding.base import Decoder

SEGMENT_SAMPLES = (8, 128)  # the published range of a bag's segment length and step
MAX_CODEWORDS = 1000


class ElmSettings(Settings):
    """`[decoder.elm]`: the extreme learning machine of `fbcsp-elm`."""

    nodes: int = Field(1000, ge=1, le=50_000)
    ridge: float = Field(1.0, ge=0)  # 0: the plain machine, solved by pseudo-inverse
    pruning: Literal["none", "relevance", "kurtosis", "both"] = "none"
    relevance_step: int = Field(50, ge=1)
    relevance_tolerance: float = Field(0.02, ge=0, le=1)
    kurtosis_keep: float = Field(0.2, gt=0, le=1)
    power: Literal["log", "linear"] = "log"


class ForestSettings(Settings):
    """`[decoder.forest]`: the classifier of `dwt-forest`."""

    trees: int = Field(200, ge=1, le=2000)
    selection: Literal["none", "som"] = "none"  # "som": the subject-to-subject method
    map_side: int = Field(5, ge=2, le=30)


class BagSettings(Settings):
    """`[decoder.bag]`: the segments and codebook of `bag-of-features`."""

    transform: Literal["fft", "dwt"] = "fft"
    segment_samples: int = Field(40, ge=SEGMENT_SAMPLES[0], le=SEGMENT_SAMPLES[1])
    step_samples: int = Field(8, ge=SEGMENT_SAMPLES[0], le=SEGMENT_SAMPLES[1])
    codewords: int = Field(75, ge=2, le=MAX_CODEWORDS)

    @model_validator(mode="after")
    def _segments_leave_no_gap(self) -> Self:
        if self.step_samples > self.segment_samples:
            raise ValueError(
                f"step_samples ({self.step_samples}) must not exceed "
                f"segment_samples ({self.segment_samples})"
            )
        return self


class SearchSettings(Settings):
    """`[decoder.search]`: the genetic search for `[decoder.bag]`."""

    enabled: bool = False
    population: int = Field(100, ge=4, le=1000)
    generations: int = Field(100, ge=1, le=1000)
    stall_generations: int = Field(20, ge=1, le=1000)
    jobs: int = Field(0, ge=0, le=256)  # 0: one process a core


class ConvNetSettings(Settings):
    """`[decoder.convnet]`: the training of `shallow-convnet` and `deep-convnet`."""

    training: Literal["whole", "cropped"] = "whole"
    crop_s: float = Field(1.25, gt=0, le=60)
    epochs: int = Field(60, ge=1, le=10_000)
    batch_trials: int = Field(32, ge=4, le=4096)
    learning_rate: float = Field(0.001, gt=0, le=1)


ELM, FOREST, BAG = ElmSettings(), ForestSettings(), BagSettings()
SEARCH, CONVNET = SearchSettings(), ConvNetSettings()


class DecoderSettings(PartSection):
    """Which pipeline is trained, and its parameters."""

    part_kind = "decoder"

    kind: str = "csp-lda"
    filters: int = Field(6, ge=1, le=64)
    shrinkage: float = Field(0.001, ge=0, le=1)
    seed: int = Field(0, ge=0, lt=2**32)
    elm: ElmSettings = ELM
    forest: ForestSettings = FOREST
    bag: BagSettings = BAG
    search: SearchSettings = SEARCH
    convnet: ConvNetSettings = CONVNET

    def build(self, rate_hz: float) -> "Decoder":
        """Return the chosen decoder, unfitted, for windows at `rate_hz`."""
        return self.part.build(self, rate_hz)
