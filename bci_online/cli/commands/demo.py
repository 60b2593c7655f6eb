"""`bci-online demo`: two days with a simulated participant."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from bci_online.cli import options


def command(
    headless: options.HeadlessOption = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A new or empty folder. Default: a temporary one."),
    ] = None,
    overrides: options.SetOption = None,
) -> None:
    """Calibrate a simulated participant, then decode a drifted second day. No hardware needed."""
    from drivers.lsl.loopback import confine_lsl

    confine_lsl()
    from bci_online.cli.summaries import print_calibration, summary_even_on_a_fault
    from bci_online.cli.views import choose_view
    from bci_online.config.load import load_config
    from bci_online.simulation.demo import MODEL, SESSION, RecordedDemo, RigDemo
    from bci_online.storage.folder import claim_folder
    from stimulus.supervisor import check_available

    load_config(None, overrides)
    folder = claim_folder(out or tempfile.mkdtemp(prefix="bci-online-demo-"))
    if not headless and (reason := check_available()):
        print(f"{reason}\nRunning the demo headless.\n")
        headless = True
    demo = (RecordedDemo if headless else RigDemo)(
        folder, choose_view(headless=headless), overrides or []
    )
    print("Day 1: calibrating a simulated participant.", flush=True)
    model, recording = demo.day_one()
    print_calibration(model, folder / MODEL, [recording])
    print("\nDay 2: the cap has shifted, and the classifier stays as it was.", flush=True)
    with summary_even_on_a_fault(folder / SESSION):
        demo.day_two()
