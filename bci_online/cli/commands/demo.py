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
    """Show two visits of a simulated person who never calibrates. No hardware needed."""
    from drivers.lsl.loopback import confine_lsl

    confine_lsl()
    from bci_online.cli.summaries import print_calibration, summary_even_on_a_fault
    from bci_online.cli.views import choose_view
    from bci_online.config.load import load_config
    from bci_online.simulation.demo import MODEL, PRESET, LiveDemo, RecordedDemo
    from bci_online.storage.folder import claim_folder
    from bci_online.storage.session_folder import SessionFolder
    from stimulus.supervisor import check_available

    load_config(PRESET, overrides)
    folder = claim_folder(out or tempfile.mkdtemp(prefix="bci-online-demo-"))
    if not headless and (reason := check_available()):
        print(f"{reason}\nRunning the demo headless.\n")
        headless = True
    demo = (RecordedDemo if headless else LiveDemo)(
        folder, choose_view(headless=headless), overrides or []
    )
    print("The participant is simulated: the median of twenty, and easier than real people.")
    print("\nDay 1: no calibration. The starter gives feedback from the fifth trial.", flush=True)
    with summary_even_on_a_fault(demo.session(1)):
        demo.first_visit()
    if (SessionFolder(demo.session(1)).summary() or {}).get("stopped_early"):
        return
    print("\nThat visit is the calibration for the next.", flush=True)
    model, recording = demo.make_model()
    print_calibration(model, folder / MODEL, [recording])
    print("\nDay 2: the cap has shifted, and the person's own model decodes.", flush=True)
    with summary_even_on_a_fault(demo.session(2)):
        demo.second_visit()
