"""Python and the optional packages."""

import platform
from collections.abc import Iterator
from importlib import metadata

from bci_online.preflight.findings import Finding

_EXTRAS = {
    "stimulus": ("psychopy", "show cues"),
    "deep": ("torch", "use the ConvNet decoders"),
    "cluster": ("distributed", "evaluate on a Dask cluster"),
    "brainflow": ("brainflow", "read BrainFlow's boards"),
}


def check_software(needed_extras: set[str]) -> Iterator[Finding]:
    """Versions are read from the packages' records, since importing torch takes seconds."""
    yield Finding("ok", f"Python {platform.python_version()} on {platform.system()}")
    for extra, (package, purpose) in _EXTRAS.items():
        try:
            yield Finding("ok", f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            python = " with Python 3.11 or 3.12" if extra == "stimulus" else ""
            yield Finding(
                "fail" if extra in needed_extras else "note",
                f"{package} is not installed. To {purpose}, run in the bci-online folder{python}: "
                f'pip install ".[{extra}]"',
            )
