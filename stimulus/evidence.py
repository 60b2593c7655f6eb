"""The running evidence, as the decoder publishes it for a display."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, ConfigDict

STREAM_NAME = "bci-online-evidence"
STREAM_TYPE = "Evidence"

Outcome = Literal["hit", "miss", "timeout", "unscored"]


def source_id(decisions_source_id: str) -> str:
    """Return the source id of the evidence that goes with a stream of decisions."""
    return f"{decisions_source_id}-evidence"


def chance_hits(cues: Sequence[str], reached: Sequence[str | None]) -> float:
    """Return the hits expected if the same cues had been dealt to the same trials at random.

    That is the sum over classes k of cued(k) * reached(k) / trials. Time-outs lower it.
    """
    ends = Counter(reached)
    return sum(ends[cue] for cue in cues) / max(1, len(cues))


class Evidence(BaseModel):
    """What the decoder believes after one window. Only `outcome` depends on the cue's class."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    time_s: float  # The window's end, in seconds into the recording.
    values: dict[str, float]  # By class. They sum to 1, and are equal when nothing is known.
    thresholds: dict[str, float]  # Of the classes that can switch on.
    active: str | None = None  # The class that is switched on.
    status: str = "ok"  # Or warmup, artifact, gap or incomplete.
    since_cue_s: float | None = None  # Since the last cue that the decoder saw.
    outcome: Outcome | None = None  # Of that cue's trial, once it is known.
    reached: str | None = None  # The class that ended that trial.

    def level(self, name: str) -> float:
        """Return how far a class has come: 0 with no evidence for it, 1 at its threshold."""
        neutral = 1 / len(self.values)
        if self.status != "ok" or self.thresholds.get(name, 0) <= neutral:
            return 0.0
        return max(0.0, (self.values.get(name, 0) - neutral) / (self.thresholds[name] - neutral))
