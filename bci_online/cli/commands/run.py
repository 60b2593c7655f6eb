"""`bci-online run`: a live session, or the rest of one."""

from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options


def command(
    model: options.OptionalModelOption = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="A new or empty folder for the results."),
    ] = None,
    config: options.ConfigOption = None,
    headless: options.HeadlessOption = False,
    no_stimulus: options.NoStimulusOption = False,
    trials: options.TrialsOption = None,
    overrides: options.SetOption = None,
    resume: options.ResumeOption = None,
) -> None:
    """Run a live session: cue, record, decode and give feedback."""
    from bci_online.cli.summaries import summary_even_on_a_fault
    from bci_online.cli.views import choose_view
    from bci_online.session.live import run
    from bci_online.storage.session_folder import SessionFolder

    if resume:
        order = SessionFolder(resume).order()
        no_stimulus |= not order.stimulus
        if order.kind == "calibration":
            resume_session(resume, out, config, headless, no_stimulus, trials, overrides)
            return
    view = choose_view(headless=headless, wait_for_start=not no_stimulus)
    with summary_even_on_a_fault(resume or out or Path()):
        run(
            *(model, out, config),
            overrides=overrides,
            trials=trials,
            stimulus=not no_stimulus,
            view=view,
            resume=resume,
        )


def resume_session(
    folder: Path,
    out: Path | None,
    config: str | None,
    headless: bool,
    no_stimulus: bool,
    trials: int | None,
    overrides: list[str] | None,
) -> None:
    """Go on with a calibration run, then train. A model from its earlier parts is kept."""
    from bci_online.cli.summaries import print_calibration
    from bci_online.cli.views import choose_view
    from bci_online.session.live import calibrate_live
    from bci_online.storage.session_folder import SessionFolder
    from drivers.errors import InputError

    session = SessionFolder(folder)
    order = session.order()
    if order.kind != "calibration":
        raise InputError(f"{folder} is no calibration run. Use bci-online run --resume.")
    no_stimulus |= not order.stimulus
    first = folder.resolve().with_name(Path(order.model).name or "model.bci")
    if out is None or out.resolve() in (first, folder.resolve()):
        if first.exists() and order.trials and not (session.can_resume() or trials):
            raise InputError(
                f"The calibration run in {folder} is finished, and {first} is its model."
            )
        names = (first.with_stem(f"{first.stem}_{n}") if n > 1 else first for n in count(1))
        out = next(name for name in names if not name.exists())
    model = calibrate_live(
        *(config, out),
        overrides=overrides,
        trials=trials,
        stimulus=not no_stimulus,
        view=choose_view(headless=headless, wait_for_start=not no_stimulus),
        resume=folder,
    )
    print_calibration(model, out, [session.recording()])
