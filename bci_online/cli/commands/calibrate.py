"""`bci-online calibrate`: train a model, from recordings or from a live calibration run."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options
from drivers.errors import InputError


def command(
    out: Annotated[
        Path | None, typer.Option("--out", metavar="MODEL", help="The new model file.")
    ] = None,
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[REC]...",
            help="Recordings, or folders of one person's visits; with none, one is made now.",
        ),
    ] = None,
    config: options.ConfigOption = None,
    headless: options.HeadlessOption = False,
    no_stimulus: options.NoStimulusOption = False,
    trials: options.TrialsOption = None,
    overrides: options.SetOption = None,
    resume: options.ResumeOption = None,
    starter: Annotated[
        bool, typer.Option("--starter", help="Make a starter from many people's recordings.")
    ] = False,
    credit: Annotated[
        str, typer.Option(metavar="TEXT", help="Whose data a starter rests on; reports show it.")
    ] = "",
) -> None:
    """Train a model from recordings, or cue, record and train."""
    from bci_online.cli.summaries import print_calibration

    if resume:
        from bci_online.cli.commands.run import resume_session

        if recordings or starter:
            raise InputError(
                "--resume goes on with a live run. Leave out it, or REC and --starter."
            )
        resume_session(resume, out, config, headless, no_stimulus, trials, overrides)
        return
    if out is None:
        raise InputError("Give --out, the name of the new model file.")
    if recordings and (trials or no_stimulus):
        raise InputError("--trials and --no-stimulus are for a live run. Leave out them or REC.")
    if credit and not starter:
        raise InputError("--credit is for a starter. Add --starter, or leave it out.")
    if starter:
        _make_starter(recordings or [], config, out, overrides, credit)
        return
    if recordings:
        from bci_online.session.calibration import calibrate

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


def _make_starter(
    people: list[Path], config: str | None, out: Path, overrides: list[str] | None, credit: str
) -> None:
    from bci_online.session.population import build_starter

    starter = build_starter(people, config, out, overrides=overrides, credit=credit)
    result = starter.layouts[0].calibration
    print(f"{result.people} people, {sum(result.trials.values())} trials")
    print("The fixed classifier's accuracy on people left out, by electrodes:")
    for layout in starter.layouts:
        print(f"  {layout.calibration.people_accuracy:.3f}  {' '.join(layout.plan.channels)}")
    print(f"Use it as --model {out}")
