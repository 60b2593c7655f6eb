"""Assembles the commands, and turns failures into one message and an exit status."""

import importlib
import io
import pkgutil
import sys
from typing import Annotated

import typer

from bci_online.cli import commands
from drivers.children import hear_requests_to_stop
from drivers.errors import InputError, RunError


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"bci-online {version('bci-online')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A real-time EEG brain-computer interface: feedback from the fifth trial of a first visit."""
    from bci_online.cli.terminal import show_log

    show_log()


def build_app() -> typer.Typer:
    """Register the `command` of every module in `commands` under the module's name."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # help texts name [sections], and plain help starts sooner
    )
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command. The exit status is 0 when done, 2 for bad input and 1 for a fault."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page must not end a session
            stream.reconfigure(errors="replace")
    hear_requests_to_stop()
    try:
        build_app()(arguments, prog_name="bci-online")
    except (InputError, RunError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
