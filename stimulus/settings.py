"""The `[protocol]` and `[display]` sections, and the choice of a display in `[feedback]`."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from drivers.parts.section import PartSection
from drivers.settings import Settings

Language = Annotated[str, StringConstraints(to_lower=True, pattern=r"^[A-Za-z][\w-]{1,19}$")]
_Pixels = Annotated[int, Field(ge=200, le=16384)]


class ProtocolSettings(Settings):
    """Which protocol to present, and the few changes that need no protocol file of your own."""

    name: str = Field(
        default="motor-imagery",
        min_length=1,
        description="A built-in protocol, or the path of a protocol file, relative to the config.",
    )
    seed: int | None = Field(
        default=None,
        ge=0,
        lt=2**63,
        description="Fixes the order and the drawn durations; leave it unset, or a participant "
        "may learn the order.",
    )
    order: Literal["blocks", "shuffled"] = Field(
        default="blocks",
        description='"blocks" keeps every class within two cues of the others; "shuffled" '
        "balances only whole runs, and gives a seed the order that it had in release 1.0.",
    )
    runs: int | None = Field(
        default=None, ge=1, le=100, description="The number of runs, if not the protocol's."
    )
    trials_per_run: int | None = Field(
        default=None, ge=1, le=1000, description="The trials in a run, if not the protocol's."
    )
    language: Language = Field(
        default="en",
        description='The participant\'s language: "en", "es", or any that the protocol file has.',
    )
    time_scale: float = Field(
        default=1.0,
        gt=0,
        le=10,
        description="Multiplies every duration, for rehearsals; the task still covers the "
        "decoder's window.",
    )
    ready_s: float = Field(
        default=30.0,
        gt=0,
        le=3600,
        description="The longest that the instructions wait for the participant to press Space.",
    )
    hand: Literal["left", "right"] | None = Field(
        default=None,
        description="The hand to imagine when no class names one; unset, it is the participant's "
        "affected side, or else the right.",
    )
    beeps: bool = Field(
        default=False, description="Sound a high beep at each cue and a low one as its task ends."
    )


class DisplayChoice(PartSection):
    """The keys of `[feedback]` that choose and set the display."""

    part_kind = "display"
    chooser = "display"

    display: str = Field(
        default="cue", description="What draws the trials; `bci-online parts` lists the displays."
    )


class DisplaySettings(Settings):
    """The participant's screen."""

    fullscreen: bool = Field(default=True, description="Fill the screen with the cues.")
    screen: int = Field(
        default=0,
        ge=0,
        le=15,
        description="The participant's screen: 0 is the main one, and the others follow from "
        "left to right.",
    )
    size: tuple[_Pixels, _Pixels] = Field(
        default=(1024, 768), description="The window's pixels, when it is not full screen."
    )
    photodiode: bool = Field(
        default=False,
        description="Show a patch at the bottom right, white during a cue and black otherwise.",
    )
    lag_ms: float = Field(
        default=0.0,
        ge=0,
        le=200,
        description="How long the light lags the flip; every code is delayed to match.",
    )
    alarms: Literal["auto", "always", "never"] = Field(
        default="auto",
        description='Show the operator\'s alarms above the cues; "auto" does so when the cues '
        "fill the only screen.",
    )

    @property
    def is_inset(self) -> bool:
        """Whether the window is small enough to float over a corner of the console."""
        return not self.fullscreen and self.size[0] <= 480
