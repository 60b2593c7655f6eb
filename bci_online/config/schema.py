"""The whole configuration. Each section is defined beside the stage that it sets."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import ConfigDict, Field, model_validator

from bci_online.adaptation.settings import AdaptationSettings, FeedbackSettings
from bci_online.config.participant import ParticipantSettings
from bci_online.config.preprocess import PreprocessSettings
from bci_online.continuous.settings import ContinuousSettings, EvidenceSettings
from bci_online.decoding.settings import DecoderSettings
from bci_online.streaming.event_settings import EventSettings
from bci_online.streaming.settings import (
    ArtifactSettings,
    SignalSettings,
    TrialSettings,
)
from drivers.outputs.commands import CommandSettings
from drivers.outputs.settings import TriggerSettings
from drivers.settings import Settings
from drivers.source_settings import SourceSettings
from stimulus.settings import DisplayChoice, DisplaySettings, ProtocolSettings


class FeedbackSection(DisplayChoice, FeedbackSettings):
    """Which answer the participant is shown, and the display that shows it."""

    model_config = ConfigDict(extra="allow")  # for the display's own keys


class Config(Settings):
    """A validated configuration."""

    format_version: Literal[1] = 1
    participant: ParticipantSettings = ParticipantSettings()
    source: SourceSettings = Field(default_factory=SourceSettings)
    events: EventSettings = EventSettings()
    signal: SignalSettings = SignalSettings()
    trial: TrialSettings = TrialSettings()
    artifacts: ArtifactSettings = ArtifactSettings()
    decoder: DecoderSettings = Field(default_factory=DecoderSettings)
    adaptation: AdaptationSettings = Field(default_factory=AdaptationSettings)
    feedback: FeedbackSection = Field(default_factory=FeedbackSection)
    evidence: EvidenceSettings = EvidenceSettings()
    continuous: ContinuousSettings = ContinuousSettings()
    protocol: ProtocolSettings = ProtocolSettings()
    display: DisplaySettings = DisplaySettings()
    triggers: TriggerSettings = TriggerSettings()
    commands: CommandSettings = Field(default_factory=CommandSettings)
    preprocess: PreprocessSettings = PreprocessSettings()

    @property
    def accumulates(self) -> bool:
        """Whether `[evidence]` is in use, in the place of `[continuous]`."""
        return self.evidence.enabled or bool(self.feedback.part.moves)

    @property
    def slides(self) -> bool:
        """Whether sliding windows are decoded, in either way."""
        return self.continuous.enabled or self.accumulates

    def needing(self, labels: Iterable[str], *, as_read: bool = False) -> Self:
        """Return this config for whatever knows a stream's channels by these labels."""
        return self.model_copy(update={"source": self.source.needing(labels, as_read=as_read)})

    @model_validator(mode="after")
    def _evidence_names_classes(self) -> Self:
        self.evidence.check_classes(list(self.events.classes))
        return self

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


SECTIONS: dict[str, type[Settings]] = {
    name: field.annotation
    for name, field in Config.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Settings)
}
