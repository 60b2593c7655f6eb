"""The `[source]` section: where samples come from, and how a stream is to be read."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, StrictInt, field_validator, model_serializer

from drivers.biosemi.caps import CAPS, EXG, SENSORS
from drivers.channels import canonical
from drivers.parts.section import PartSection
from drivers.settings import MAX_CHANNELS, MAX_RATE_HZ, Settings


@dataclass(frozen=True)
class _Context:
    """What the section is used with. It is not stored, and makes no two configs differ."""

    inherited: frozenset[str] = field(default=frozenset(), compare=False)  # keys, from a model
    needed: frozenset[str] = field(default=frozenset(), compare=False)  # labels
    as_read: tuple[str, ...] = field(default=(), compare=False)  # the labels of a past session


class _SharedKeys(Settings):
    channels: str | tuple[str, ...] = Field(
        default="biosemi64",
        description="A cap's name, or the labels in the order sent, without Status; when given, "
        "it also relabels an LSL stream or another program's recording.",
    )
    exg: bool = Field(default=False, description="EXG1 to EXG8 follow the channels.")
    sensors: bool = Field(default=False, description="BioSemi's seven sensors follow those.")
    status: bool = Field(default=True, description="The Status channel comes last.")
    rate: float = Field(
        default=2048.0,
        ge=1,
        le=MAX_RATE_HZ,
        description="The samples a second that ActiView sends, as on its TCP tab.",
    )
    check_rate: bool = Field(
        default=True, description="Compare the rate with the pace at which samples come."
    )
    connect_timeout_s: float = Field(
        default=10.0, gt=0, le=3600, description="How long to wait for the amplifier at the start."
    )

    @field_validator("channels")
    @classmethod
    def _a_cap_or_distinct_labels(cls, value: str | tuple[str, ...]) -> str | tuple[str, ...]:
        if isinstance(value, str):
            if value.lower() not in CAPS:
                raise ValueError(f"{value!r} is no cap; give a list, or one of {', '.join(CAPS)}")
            return value.lower()
        if not 1 <= len(value) <= MAX_CHANNELS:
            raise ValueError(f"give between 1 and {MAX_CHANNELS} labels, not {len(value)}")
        if repeated := [label for label, count in Counter(value).items() if count > 1]:
            raise ValueError(f"{', '.join(repeated)} is listed more than once")
        return value

    @property
    def listed(self) -> tuple[str, ...]:
        """The labels that `channels` itself gives."""
        return CAPS[self.channels] if isinstance(self.channels, str) else self.channels

    @property
    def labels(self) -> tuple[str, ...]:
        """The signal channels that the keys describe, in the order sent."""
        return self.listed + (EXG if self.exg else ()) + (SENSORS if self.sensors else ())


class ActiViewKeys(_SharedKeys):
    """ActiView sends no header, so these must be copied from its TCP tab."""

    host: str = Field(
        default="127.0.0.1", min_length=1, description="The computer on which ActiView runs."
    )
    port: int = Field(default=8888, ge=1, le=65535, description="The port on ActiView's TCP tab.")
    check_channels: bool = Field(
        default=True, description="Compare the channel count with what ActiView seems to send."
    )


class StreamKeys(_SharedKeys):
    """How to choose and read a stream, live over LSL or in an XDF file."""

    name: str = Field(default="", description="The name of the LSL or XDF stream to read.")
    type: str = Field(
        default="", description="The type of the stream to read; left empty, EEG is preferred."
    )
    source_id: str = Field(default="", description="The source_id of the stream to read.")
    hostname: str = Field(default="", description="The computer that sends the stream to read.")
    unit: Literal["auto", "V", "mV", "uV", "nV"] = Field(
        default="auto", description="The unit of the stream's values; auto takes the declared one."
    )
    scale: float | None = Field(
        default=None,
        gt=0,
        description="The microvolts in one step of the stream's values, in place of a unit.",
    )
    true_rate: float | None = Field(
        default=None,
        ge=1,
        le=MAX_RATE_HZ,
        description="The samples a second of a stream that declares a wrong rate or none.",
    )

    overrule_labels: bool = Field(
        default=False,
        description="Apply the list of channels that a model was made with, even to a stream that "
        "names its own 10-20 sites.",
    )

    _context: _Context = PrivateAttr(_Context())

    @property
    def relabels(self) -> bool:
        """Whether `channels` applies to a stream that describes itself. Its default does not."""
        return "channels" in self.model_fields_set

    @property
    def needed_labels(self) -> frozenset[str]:
        """The canonical labels that `channels` must not take from a stream which has them."""
        return self._context.needed

    @property
    def checks_unit(self) -> bool:
        """Whether the size of the values must bear their unit out: nobody has vouched for it."""
        return self.unit == "auto" and self.scale is None

    @property
    def doubts_rate(self) -> bool:
        """Whether the stamps may overrule the declared rate."""
        return self.check_rate and self.true_rate is None

    def is_inherited(self, key: str) -> bool:
        """Whether a key has its value from the model's config, which may be another rig's."""
        return key in self._context.inherited

    def were_read(self, labels: Sequence[str]) -> bool:
        """Whether a past session read its file with these labels, in this order."""
        return tuple(map(canonical, labels)) == self._context.as_read

    def needing(self, labels: Iterable[str], *, as_read: bool = False) -> Self:
        """Return this section for a model or other keys that know these labels.

        With `as_read`, they are all the labels of a past session, whose file is read again.
        """
        result, names = self.model_copy(), tuple(map(canonical, labels))
        needed = self._context.needed.union(names)
        result._context = replace(self._context, needed=needed, as_read=names * as_read)
        return result

    @model_serializer(mode="wrap")
    def _leave_out_the_default_cap(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        table = dump(self)
        if "channels" not in self.model_fields_set:
            table.pop("channels", None)
        return table


class SourceSettings(StreamKeys, ActiViewKeys, PartSection):
    """The amplifier and the markers. Each kind of source ignores the keys of the others."""

    part_kind = "source"

    kind: str = Field(default="actiview", description="The source part that reads the amplifier.")
    markers: bool | tuple[str, ...] = Field(
        default=True,
        description="The names of the marker streams to take; true takes all, and false none.",
    )
    marker_channel: StrictInt | str | None = Field(
        default=None,
        description="Of a marker stream with several channels, the label or the number (from 1) "
        "of the one that holds the cue.",
    )
    clock_offset_s: float = Field(
        default=0.0,
        description="The seconds to add to the EEG's stamps to bring them to the markers' clock.",
    )

    @property
    def part_settings(self) -> Any:
        return self if isinstance(self, self.part.Settings) else super().part_settings

    def for_model(self, inputs: Sequence[str], stored: "SourceSettings") -> Self:
        """Return this section for a model with the channels `inputs` and the section `stored`."""
        same = {key for key, value in self if value == getattr(stored, key, None)}
        if self.overrule_labels or "channels" not in stored.model_fields_set:
            same.discard("channels")
        result = self.needing(inputs)
        result._context = replace(result._context, inherited=frozenset(same))
        return result
