"""`bci-online replay`: a recording as a mock stream through the live engine."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options


def command(
    recordings: Annotated[
        list[Path],
        typer.Argument(
            metavar="REC...", help="A recording, its runs in order, or a session folder."
        ),
    ],
    out: options.OutOption,
    model: options.OptionalModelOption = None,
    config: options.ConfigOption = None,
    speed: options.SpeedOption = "1",
    headless: options.HeadlessOption = False,
    publish: Annotated[
        bool, typer.Option("--publish", help="Send the decisions over LSL, as a live session does.")
    ] = False,
    overrides: options.SetOption = None,
) -> None:
    """Play recordings, as one session, through the live engine."""
    factor = options.parse_speed(speed)
    from bci_online.cli.summaries import summary_even_on_a_fault
    from bci_online.cli.views import choose_view
    from bci_online.session.replay import replay

    view = choose_view(headless=headless)
    with summary_even_on_a_fault(out):
        replay(
            recordings,
            model,
            out,
            config,
            overrides=overrides,
            speed=factor,
            publish=publish,
            view=view,
        )
