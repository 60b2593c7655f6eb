"""`bci-online doctor`: check the set-up before the participant arrives."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli.options import ConfigOption, SetOption

_COLOURS = {"ok": "blue", "note": None, "warn": "yellow", "fail": "red"}


def command(
    config: ConfigOption = None,
    model: Annotated[
        Path | None,
        typer.Option(
            "--model", metavar="MODEL", help="Check a session with this model file, or starter."
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="Where the recording will go.")
    ] = Path(),
    trigger_test: Annotated[
        bool,
        typer.Option(
            "--trigger-test", help="Send codes on the [triggers] ports and time their return."
        ),
    ] = False,
    skip: Annotated[
        list[str] | None,
        typer.Option(metavar="CHECK", help="Leave out a check, such as display. Repeatable."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Check the screens, LSL, the amplifier, the ports and the disk, and say what to mend."""
    from bci_online.config.load import load_config
    from bci_online.preflight.checklist import run_checks
    from bci_online.storage.starter import open_for_session

    if model:
        trained, settings = open_for_session(model, config, overrides)
    else:
        trained, settings = None, load_config(config, overrides)
    findings = run_checks(settings, out, model=trained, trigger_test=trigger_test, skip=skip or ())
    counts: Counter[str] = Counter()
    sections = []
    for name, (level, text) in findings:
        if level == "section":
            sections.append([_plain(line) for line in text.split("\n")])
            continue
        counts[level] += 1
        label = typer.style(f"{level.upper():4}", fg=_COLOURS[level], bold=level == "fail")
        typer.echo(f"{label}  {name:8}  {_plain(text)}")
    verdict = "Not ready" if counts["fail"] else "Ready"
    typer.echo(f"\n{verdict}. Failures: {counts['fail']}. Warnings: {counts['warn']}.")
    for number, lines in enumerate(sections):
        # Only the first is live TOML, so that all of them can be pasted into a config.
        typer.echo("\n# Or:" if number else "\n# For your config:")
        typer.echo("\n".join(f"# {e}" if number and e[0] != "#" else e for e in lines))
    if counts["fail"]:
        raise typer.Exit(1)


def _plain(text: str) -> str:
    """A stream's name comes from the network, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
