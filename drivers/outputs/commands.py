"""The `[commands]` section."""

from typing import Annotated, ClassVar, Self

from pydantic import ConfigDict, Field, model_validator

from drivers.outputs.settings import TriggerSettings
from drivers.parts.registry import Kind
from drivers.parts.section import PartSection

Codes = dict[str, Annotated[int, Field(ge=1, le=255)]]


class CommandSettings(TriggerSettings, PartSection):
    """The output that commands an orthosis, a stimulator or a game, and the limits of its gate."""

    model_config = ConfigDict(extra="allow")

    part_kind: ClassVar[Kind] = "output"

    kind: str = Field(
        default="pulse",
        description="The output: pulse sends one code a trial, and the others hold a device on.",
    )
    codes: Codes = Field(
        default={},
        description="The code, 1 to 255, of each class; a class without one commands nothing.",
    )
    min_confidence: float = Field(
        default=0.6, ge=0, le=1, description="A trial less certain than this commands nothing."
    )
    cued_only: bool = Field(
        default=False, description="Command the device only for the class that is being cued."
    )
    max_age_s: float = Field(
        default=0.5,
        ge=0.02,
        le=10,
        description="Nothing is commanded from a window whose last sample is older than this.",
    )
    max_on_s: float = Field(
        default=5.0, ge=0.05, le=600, description="The longest time that the device stays on."
    )
    min_off_s: float = Field(
        default=1.0, ge=0, le=600, description="The shortest pause between two activations."
    )
    heartbeat_s: float = Field(
        default=0.1, ge=0.02, le=5, description="The time between heartbeats while it is on."
    )

    @property
    def has_device(self) -> bool:
        """Whether a live session commands anything."""
        return bool(self.part.is_set_up(self.part_settings))

    @model_validator(mode="after")
    def _a_chosen_output_has_codes(self) -> Self:
        is_chosen = self.kind.casefold() != type(self).model_fields["kind"].default
        if is_chosen and not self.codes:
            raise ValueError(
                f"the output {self.kind!r} has no [commands.codes]; give a code to each class "
                "that is to start the device"
            )
        return self
