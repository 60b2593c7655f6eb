"""`bci-online report`: one session's report, or the progress over several."""

import os
from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options


def command(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="Session folders, or folders that hold sessions."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="FILE",
            help="By default DIR/report.html, or progress.html in the folder that holds them all.",
        ),
    ] = None,
    progress: Annotated[
        bool, typer.Option("--progress", help="Write the progress report even for one visit.")
    ] = False,
    overrides: options.SetOption = None,
) -> None:
    """Write a session's report, or a progress report on several, as one offline HTML file."""
    from bci_online.analysis.report import write_progress_report, write_session_report
    from bci_online.analysis.report.record import find_sessions

    sessions = find_sessions(folders)
    if len(sessions) == 1 and not progress:
        path = write_session_report(sessions[0], out, overrides=overrides)
    else:
        path = write_progress_report(
            sessions, out or _common_folder(folders) / "progress.html", overrides=overrides
        )
    print(f"Report: {path}")


def _common_folder(folders: list[Path]) -> Path:
    """Return the folder that holds them all, or the current one if that is a whole drive."""
    try:
        common = Path(os.path.commonpath([folder.resolve() for folder in folders]))
    except ValueError:  # on different drives
        return Path()
    return Path() if common == common.parent else common
