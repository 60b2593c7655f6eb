"""`bci-online stimulus`: present the cues on a computer of their own."""

import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bci_online.cli.options import ConfigOption, SetOption, TrialsOption
from drivers.errors import RunError

if TYPE_CHECKING:
    from stimulus.supervisor import StimulusProcess

_POLL_S = 0.05


def command(
    config: ConfigOption = None,
    trials: TrialsOption = None,
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new TSV file. Default: stimulus-DATE-TIME.tsv."),
    ] = None,
    no_feedback: Annotated[
        bool, typer.Option("--no-feedback", help="Leave out feedback, as for a calibration run.")
    ] = False,
    overrides: SetOption = None,
) -> None:
    """Present the cues alone, for a recording on another computer, joined over LSL."""
    from bci_online.config.load import load_config
    from bci_online.session.interrupts import on_interrupt
    from bci_online.session.stimulus_job import stimulus_job
    from stimulus.supervisor import StimulusProcess

    log = log or Path(time.strftime("stimulus-%Y%m%d-%H%M%S.tsv"))
    job = stimulus_job(load_config(config, overrides), log, trials=trials, feedback=not no_feedback)
    with StimulusProcess(job) as process:
        print(
            f"Presenting {process.schedule.n_trials} trials with seed {process.schedule.seed}. "
            "In the window, Space pauses, and Escape asks whether to stop.",
            flush=True,
        )
        process.begin()
        stopped = threading.Event()
        with on_interrupt(stopped.set):
            while process.state in ("running", "paused") and not stopped.is_set():
                time.sleep(_POLL_S)
                _print_reports(process)
    _print_reports(process)
    print(f"{'Finished' if process.state == 'finished' else 'Stopped'}. The log is {job.log_path}.")


def _print_reports(process: "StimulusProcess") -> None:
    for report in process.poll():
        if report.kind == "died":
            raise RunError(report.text)
        if report.kind == "warning":
            typer.echo(f"Warning: {report.text}", err=True)
        elif report.kind in ("paused", "resumed"):
            typer.echo(report.kind.capitalize())
        elif report.is_cue:
            typer.echo(f"Trial {report.trial} of {process.schedule.n_trials}")
