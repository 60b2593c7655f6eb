"""Choose between the console window and the terminal."""

from bci_online.cli.terminal_view import TerminalView
from bci_online.console.process import why_no_window
from bci_online.console.view import ConsoleView
from bci_online.session.runtime import View


def choose_view(*, headless: bool, wait_for_start: bool = False) -> View:
    """With `wait_for_start`, a console lets the operator check the signal before the first cue."""
    if headless:
        return TerminalView()
    if reason := why_no_window():
        return TerminalView(why_no_window=reason)
    return ConsoleView(TerminalView(), wait_for_start=wait_for_start)
