"""`bci-online gui`: the launcher."""

from bci_online.cli import options
from drivers.errors import InputError


def command(config: options.ConfigOption = None, overrides: options.SetOption = None) -> None:
    """Open the launcher: set up the lab, and run each participant's visits from a window."""
    import signal

    from bci_online.config.load import load_config
    from bci_online.console.launcher.lab import Lab
    from bci_online.console.process import why_no_window

    try:
        load_config(config, overrides)
    except InputError:  # --set may name a key of a part that the remembered set-up chooses
        if config or not (lab := Lab.remembered()):
            raise
        lab.config(overrides or ())
    if reason := why_no_window():
        raise InputError(f"{reason}. Run this from a desktop, or use calibrate, run and replay.")
    try:
        from bci_online.console.application import start_application
        from bci_online.console.launcher.window import Launcher
    except ImportError as error:
        raise InputError(
            f"Qt did not load ({error}). Install what is missing, or use calibrate, run and replay."
        ) from error

    application = start_application()
    launcher = Launcher(config, overrides or ())
    launcher.show()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's handler would wait for Qt's loop
    application.exec()
