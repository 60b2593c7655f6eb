"""The `[protocol]` and `[display]` sections."""

from typing import Annotated, Literal

from pydantic import Field

from drivers.settings import Settings

Language = Literal["en", "es"]
_Pixels = Annotated[int, Field(ge=200, le=16384)]


class ProtocolSettings(Settings):
    """Which protocol to present, and the few changes that need no protocol file of your own."""

    name: str = Field(default="motor-imagery", min_length=1)  # A built-in, or a TOML file's path.
    # Unset, each session draws its own: a repeated order lets a participant predict the cues.
    seed: int | None = Field(default=None, ge=0, lt=2**63)
    runs: int | None = Field(default=None, ge=1, le=100)
    trials_per_run: int | None = Field(default=None, ge=1, le=1000)
    language: Language = "en"
    # Multiplies every duration, but the task still lasts until the decoder's window ends.
    time_scale: float = Field(default=1.0, gt=0, le=10)


class DisplayChoice(Settings):
    """The keys of `[feedback]` that choose and set the display."""


class DisplaySettings(Settings):
    """The participant's screen."""

    fullscreen: bool = True
    screen: int = Field(default=0, ge=0, le=15)
    size: tuple[_Pixels, _Pixels] = (1024, 768)  # Of the window, when not full screen.
    photodiode: bool = False  # A corner patch that is white while a cue is shown.
    # How long the light lags the flip, as the photodiode measures it. Codes are delayed to match.
    lag_ms: float = Field(default=0.0, ge=0, le=200)
