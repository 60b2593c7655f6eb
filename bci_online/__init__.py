"""Real-time EEG brain-computer interface with backward optimal transport.

The names in `__all__` are the whole public API; docs/python-api.md describes them.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bci_online.config.load import load_config
    from bci_online.session.calibration import calibrate
    from bci_online.session.live import calibrate_live, run
    from bci_online.session.replay import replay
    from bci_online.storage.model import load_model
    from drivers.errors import InputError, RunError

__all__ = [
    "InputError",
    "RunError",
    "calibrate",
    "calibrate_live",
    "load_config",
    "load_model",
    "replay",
    "run",
]

# Each is imported on first use, so that `bci-online --help` does not wait for SciPy.
_HOMES = {
    "InputError": "drivers.errors",
    "RunError": "drivers.errors",
    "calibrate": "bci_online.session.calibration",
    "calibrate_live": "bci_online.session.live",
    "load_config": "bci_online.config.load",
    "load_model": "bci_online.storage.model",
    "replay": "bci_online.session.replay",
    "run": "bci_online.session.live",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
