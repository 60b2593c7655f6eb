"""`bci-online monitor`: the signal alone."""

from bci_online.cli import options


def command(
    config: options.ConfigOption = None,
    headless: options.HeadlessOption = False,
    overrides: options.SetOption = None,
) -> None:
    """Show the signal and the electrodes' quality, for fitting the cap. Nothing is recorded."""
    from bci_online.cli.views import choose_view
    from bci_online.session.live import monitor

    monitor(config, choose_view(headless=headless), overrides=overrides)
