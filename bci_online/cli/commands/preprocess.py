"""`bci-online preprocess`: a raw inner-speech session to clean epochs and a report."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli.options import ConfigOption, OutOption, SetOption


def command(
    recording: Annotated[Path, typer.Argument(metavar="REC", help="The session's raw BDF.")],
    out: OutOption,
    config: ConfigOption = None,
    overrides: SetOption = None,
) -> None:
    """Turn a raw inner-speech session into clean MNE epochs, an events table and a report."""
    import matplotlib

    matplotlib.use("agg")  # MNE's maps would otherwise start a GUI toolkit

    from bci_online.analysis.inner_speech.report import cautions, findings
    from bci_online.analysis.inner_speech.results import preprocess
    from bci_online.config.load import load_config

    settings = load_config(config, overrides).preprocess
    summary = preprocess(
        recording, out, settings, progress=lambda stage: typer.echo(f"{stage}...", err=True)
    )
    for line in findings(summary):
        typer.echo(line)
    for line in cautions(summary):
        typer.echo(f"Warning: {line}", err=True)
    typer.echo(f"Report: {out / 'report.html'}")
