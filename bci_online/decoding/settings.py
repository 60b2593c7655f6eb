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

    nodes: int = Field(1000, ge=1, le=50_000, description="Hidden nodes, before pruning.")
    ridge: float = Field(
        1.0,
        ge=0,
        description="The ridge penalty; 0 gives the plain machine, solved by pseudo-inverse.",
    )
    pruning: Literal["none", "relevance", "kurtosis", "both"] = Field(
        "none", description="How hidden nodes are pruned."
    )
    relevance_step: int = Field(
        50, ge=1, description="Nodes dropped at a time, smallest output weight first."
    )
    relevance_tolerance: float = Field(
        0.02, ge=0, le=1, description="The fall in validation accuracy that ends relevance pruning."
    )
    kurtosis_keep: float = Field(
        0.2,
        gt=0,
        le=1,
        description="The share of nodes kept before fitting, highest kurtosis first.",
    )
    power: Literal["log", "linear"] = Field(
        "log", description="The scale of the band powers; linear is the published one."
    )


class ForestSettings(Settings):
    """`[decoder.forest]`: the classifier of `dwt-forest`."""

    trees: int = Field(200, ge=1, le=2000, description="Trees in a forest.")
    selection: Literal["none", "som"] = Field(
        "none",
        description="With som, a self-organising map selects trials, and a forest for each pair "
        "of classes votes.",
    )
    map_side: int = Field(5, ge=2, le=30, description="The units on each side of that map.")


class BagSettings(Settings):
    """`[decoder.bag]`: the segments and codebook of `bag-of-features`."""

    transform: Literal["fft", "dwt"] = Field(
        "fft", description="A segment is described by FFT amplitudes or relative wavelet energies."
    )
    segment_samples: int = Field(
        40, ge=SEGMENT_SAMPLES[0], le=SEGMENT_SAMPLES[1], description="The length of a segment."
    )
    step_samples: int = Field(
        8,
        ge=SEGMENT_SAMPLES[0],
        le=SEGMENT_SAMPLES[1],
        description="The step between segments, at most their length.",
    )
    codewords: int = Field(
        75,
        ge=2,
        le=MAX_CODEWORDS,
        description="The size of the codebook, shared equally among the classes.",
    )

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

    enabled: bool = Field(
        False, description="Choose the four keys of [decoder.bag] by a genetic search."
    )
    population: int = Field(100, ge=4, le=1000, description="Candidates in a generation.")
    generations: int = Field(100, ge=1, le=1000, description="The most generations.")
    stall_generations: int = Field(
        20, ge=1, le=1000, description="Stop after this many generations without gain."
    )
    jobs: int = Field(0, ge=0, le=256, description="Processes; 0 is one for each core.")


class ConvNetSettings(Settings):
    """`[decoder.convnet]`: the training of `shallow-convnet` and `deep-convnet`."""

    training: Literal["whole", "cropped"] = Field(
        "whole",
        description="Learn from whole windows, or from every crop and average them to decide.",
    )
    crop_s: float = Field(
        1.25,
        gt=0,
        le=60,
        description="The length of a crop: at least 0.49 s (shallow) or 1.18 s (deep).",
    )
    epochs: int = Field(
        60, ge=1, le=10_000, description="Passes over the trials; there is no early stopping."
    )
    batch_trials: int = Field(32, ge=4, le=4096, description="Trials in a batch.")
    learning_rate: float = Field(
        0.001, gt=0, le=1, description="AdamW's learning rate, which decays as a cosine."
    )


ELM, FOREST, BAG = ElmSettings(), ForestSettings(), BagSettings()
SEARCH, CONVNET = SearchSettings(), ConvNetSettings()


class DecoderSettings(PartSection):
    """Which pipeline is trained, and its parameters."""

    part_kind = "decoder"

    kind: str = Field("csp-lda", description="The decoder part that calibration trains.")
    filters: int = Field(
        6, ge=1, le=64, description="CSP filters for each band; fewer when the rank is lower."
    )
    shrinkage: float = Field(
        0.001,
        ge=0,
        le=1,
        description="How far CSP's class covariances are shrunk toward the identity.",
    )
    seed: int = Field(0, ge=0, lt=2**32, description="The seed of every random choice in training.")
    elm: ElmSettings = ELM
    forest: ForestSettings = FOREST
    bag: BagSettings = BAG
    search: SearchSettings = SEARCH
    convnet: ConvNetSettings = CONVNET

    def build(self, rate_hz: float) -> "Decoder":
        """Return the chosen decoder, unfitted, for windows at `rate_hz`."""
        return self.part.build(self, rate_hz)
