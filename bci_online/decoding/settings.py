"""The `[decoder]` section."""

from typing import Literal

from pydantic import Field

from drivers.settings import Settings


class DecoderSettings(Settings):
    """Which pipeline is trained, and its parameters."""

    kind: Literal["csp-lda", "fbcsp-lda"] = "csp-lda"
    filters: int = Field(6, ge=1, le=64)
    shrinkage: float = Field(0.001, ge=0, le=1)
