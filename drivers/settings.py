"""The base of every config section, and the limits on what a stream may be."""

from pydantic import BaseModel, ConfigDict

MAX_CHANNELS = 1024
MAX_RATE_HZ = 32768.0


class Settings(BaseModel):
    """A stage's own few settings: immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
