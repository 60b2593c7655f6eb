"""The `[commands]` section."""

from typing import Annotated

from pydantic import Field

from drivers.outputs.settings import TriggerSettings


class CommandSettings(TriggerSettings):
    """The port of an orthosis or stimulator, and the code that each class sends to it."""

    codes: dict[str, Annotated[int, Field(ge=1, le=255)]] = Field(default={})
    min_confidence: float = Field(default=0.6, ge=0, le=1)
