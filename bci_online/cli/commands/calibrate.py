"""`bci-online calibrate`: train a model, from recordings or from a live calibration run."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options
from drivers.errors import InputError


def command(
    out: Annotated[Path, typer.Option("--out", metavar="MODEL", help="The new model file.")],
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[REC]...", help="Recordings; with none, one is made now."),
    ] = None,
    config: options.ConfigOption = None,
    headless: options.HeadlessOption = False,
    no_stimulus: options.NoStimulusOption = False,
    trials: options.TrialsOption = None,
    overrides: options.SetOption = None,
) -> None:
    """Train a model from recordings, or cue, record and train."""
    from bci_online.cli.summaries import print_calibration

    if recordings:
        from bci_online.session.calibration import calibrate

        if trials or no_stimulus:
            raise InputError(
                "--trials and --no-stimulus are for a live run. Leave out them or REC."
            )
        model = calibrate(recordings, config, out, overrides=overrides)
    else:
        from bci_online.cli.views import choose_view
        from bci_online.session.live import calibrate_live, calibration_folder

        view = choose_view(headless=headless, wait_for_start=not no_stimulus)
        model = calibrate_live(
            config, out, overrides=overrides, trials=trials, stimulus=not no_stimulus, view=view
        )
        recordings = [calibration_folder(out) / "eeg.bdf"]
    print_calibration(model, out, recordings)
