"""`bci-online monitor`: the signal alone."""

from typing import Annotated

import typer

from bci_online.cli import options


def command(
    config: options.ConfigOption = None,
    headless: options.HeadlessOption = False,
    overrides: options.SetOption = None,
    model: Annotated[
        str | None,
        typer.Option("--model", metavar="MODEL", help="Read the source of this model's sessions."),
    ] = None,
) -> None:
    """Show the signal and the electrodes' quality, for fitting the cap. Nothing is recorded."""
    from bci_online.cli.views import choose_view
    from bci_online.session.live import monitor

    view = choose_view(headless=headless)
    if model:
        from bci_online.storage.starter import open_for_session

        monitor(open_for_session(model, config, overrides)[1], view)
    else:
        monitor(config, view, overrides=overrides)
