"""The whole configuration. Each section is defined beside the stage that it sets."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bci_online.adaptation.settings import AdaptationSettings, ContinuousSettings, FeedbackSettings
from bci_online.analysis.inner_speech.settings import PreprocessSettings
from bci_online.decoding.settings import DecoderSettings
from bci_online.streaming.settings import (
    ArtifactSettings,
    EventSettings,
    SignalSettings,
    TrialSettings,
)
from drivers.settings import Settings
from drivers.source_settings import SourceSettings
from drivers.triggers.settings import TriggerSettings
from stimulus.settings import DisplaySettings, ProtocolSettings


class ParticipantSettings(Settings):
    """Who is in the chair."""

    id: str = Field(default="", max_length=200, coerce_numbers_to_str=True)


class CommandSettings(TriggerSettings):
    """The port of an orthosis or stimulator, and the code that each class sends to it."""

    codes: dict[str, Annotated[int, Field(ge=1, le=255)]] = Field(default={})
    min_confidence: float = Field(default=0.6, ge=0, le=1)


class Config(Settings):
    """A validated configuration."""

    format_version: Literal[1] = 1
    participant: ParticipantSettings = ParticipantSettings()
    source: SourceSettings = SourceSettings()
    events: EventSettings = EventSettings()
    signal: SignalSettings = SignalSettings()
    trial: TrialSettings = TrialSettings()
    artifacts: ArtifactSettings = ArtifactSettings()
    decoder: DecoderSettings = DecoderSettings()
    adaptation: AdaptationSettings = AdaptationSettings()
    feedback: FeedbackSettings = FeedbackSettings()
    continuous: ContinuousSettings = ContinuousSettings()
    protocol: ProtocolSettings = ProtocolSettings()
    display: DisplaySettings = DisplaySettings()
    triggers: TriggerSettings = TriggerSettings()
    commands: CommandSettings = CommandSettings()
    preprocess: PreprocessSettings = PreprocessSettings()

    @model_validator(mode="after")
    def _commands_name_classes(self) -> Self:
        if unknown := [name for name in self.commands.codes if name not in self.events.classes]:
            raise ValueError(
                f"[commands.codes] names {', '.join(unknown)}, but the classes are "
                f"{', '.join(self.events.classes)}"
            )
        if self.commands.has_hardware and not self.commands.codes:
            raise ValueError("[commands] has a port but no [commands.codes]; give a class a code")
        return self
