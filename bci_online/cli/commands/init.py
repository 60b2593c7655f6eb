"""`bci-online init`: write a commented starter config."""

from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options
from drivers.errors import InputError


def command(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="The new file.")] = Path(
        "bci-online.toml"
    ),
    preset: Annotated[
        str,
        typer.Option("--preset", "--config", metavar="NAME", help="The preset or file to extend."),
    ] = "motor-imagery-adaptive",
    overrides: options.SetOption = None,
) -> None:
    """Write a commented starter config."""
    from bci_online.config.template import starter_text
    from bci_online.storage.folder import check_new_file

    text = starter_text(preset, overrides or ())
    try:
        check_new_file(path).parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(
            f"Cannot create {path} ({error.strerror}). Choose another place."
        ) from error
    print(f"Wrote {path}. Edit it, then check the set-up with: bci-online doctor --config {path}")
