"""`bci-online export`: sessions as a BIDS dataset."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options
from drivers.errors import InputError


def command(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="Session folders, or folders that hold sessions."),
    ],
    root: Annotated[
        Path, typer.Option("--bids", metavar="ROOT", help="A new folder, or a BIDS dataset.")
    ],
    anonymise: Annotated[
        bool,
        typer.Option(
            "--anonymise", "--anonymize", help="Leave out names, dates, paths, hosts and notes."
        ),
    ] = False,
    subject: Annotated[
        str | None,
        typer.Option("--subject", metavar="LABEL", help="By default from [participant] id."),
    ] = None,
    session: Annotated[
        str | None,
        typer.Option("--session", metavar="LABEL", help="By default the next free number."),
    ] = None,
    false_starts: Annotated[
        bool, typer.Option("--false-starts", help="Also export live sessions that have no trial.")
    ] = False,
    overrides: options.SetOption = None,
) -> None:
    """Add sessions to a BIDS dataset, with their events, decisions and channel status."""
    from bci_online.analysis.bids.export import export_sessions
    from bci_online.analysis.report.record import find_sessions

    added = 0
    for folder, place, is_new in export_sessions(
        find_sessions(folders),
        root,
        anonymise=anonymise,
        subject=subject,
        session=session,
        overrides=overrides,
        false_starts=false_starts,
    ):
        print(f"{folder}: {'exported to' if is_new else 'already in'} {place}", flush=True)
        added += is_new
    if not added:
        raise InputError(
            f"{root} already holds every session given, and nothing is overwritten. To export "
            "again, give --bids a new folder."
        )
