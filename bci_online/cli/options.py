"""The options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError

_MODEL_HELP = "A model file from calibrate, or starter for left or right hand with no calibration."

ConfigOption = Annotated[
    str | None,
    typer.Option("--config", metavar="C", help="A preset's name or a TOML file."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a config key. Repeatable."),
]
OutOption = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="A new or empty folder for the results.")
]
ModelOption = Annotated[Path, typer.Option("--model", metavar="MODEL", help=_MODEL_HELP)]
OptionalModelOption = Annotated[
    Path | None, typer.Option("--model", metavar="MODEL", help=_MODEL_HELP)
]
ResumeOption = Annotated[
    Path | None,
    typer.Option("--resume", metavar="DIR", help="Go on with the interrupted session in DIR."),
]
HeadlessOption = Annotated[
    bool, typer.Option("--headless", help="Show the status in the terminal, not in a window.")
]
NoStimulusOption = Annotated[
    bool, typer.Option("--no-stimulus", help="The cues come from another computer.")
]
TrialsOption = Annotated[
    int | None, typer.Option("--trials", metavar="N", min=1, help="Stop after N trials.")
]
SpeedOption = Annotated[
    str, typer.Option("--speed", metavar="N|max", help="N times real time, or max.")
]


def parse_speed(text: str) -> float | None:
    """Return a multiple of real time, or None for `max`."""
    if text.strip().lower() == "max":
        return None
    try:
        speed = float(text)
    except ValueError:
        speed = math.nan
    if not 0 < speed < math.inf:
        raise InputError(f"--speed is {text!r}. Give a positive number, or max.")
    return speed
