"""`bci-online timing`: the lag from a cue's code to its light."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options
from drivers.errors import InputError

_CUES = 30


def command(
    recording: Annotated[
        Path | None,
        typer.Argument(
            metavar="[REC]", help="A recording or a session folder; with none, cues are shown now."
        ),
    ] = None,
    photodiode: Annotated[
        str, typer.Option("--photodiode", metavar="CHANNEL", help="The photodiode's input.")
    ] = "Erg1",
    config: options.ConfigOption = None,
    trials: Annotated[
        int | None, typer.Option("--trials", metavar="N", min=5, help=f"Show N cues, not {_CUES}.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Keep the recording in this new folder."),
    ] = None,
    overrides: options.SetOption = None,
) -> None:
    """Measure trigger to light with a photodiode, and propose display.lag_ms."""
    from bci_online.cli.views import choose_view
    from bci_online.timing.check import check_live, check_recorded

    if recording is None:
        lag = check_live(
            config,
            photodiode,
            overrides=overrides or (),
            cues=trials or _CUES,
            out=out,
            view=choose_view(headless=True),
        )
    elif trials or out:
        raise InputError("--trials and --out are for a live check. Leave out them or REC.")
    else:
        lag = check_recorded(recording, config, photodiode, overrides=overrides or ())
    print("\n".join(lag.lines()))
