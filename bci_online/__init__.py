"""Real-time EEG brain-computer interface with backward optimal transport.

docs/reference/python-api.md describes the public API: these names, and those of `bci_online.parts`.
"""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bci_online.adaptation.estimator import BackwardTransport
    from bci_online.config.load import load_config
    from bci_online.session.calibration import calibrate
    from bci_online.session.live import calibrate_live, run
    from bci_online.session.population import build_starter
    from bci_online.session.replay import replay
    from bci_online.simulation.inner_speech import simulate_inner_speech
    from bci_online.simulation.participant import Participant
    from bci_online.simulation.recordings import simulate_recording
    from bci_online.storage.model import load_model
    from drivers.errors import InputError, RunError

__all__ = [
    "BackwardTransport",
    "InputError",
    "Participant",
    "RunError",
    "build_starter",
    "calibrate",
    "calibrate_live",
    "load_config",
    "load_model",
    "replay",
    "run",
    "simulate_inner_speech",
    "simulate_recording",
]

# Each is imported on first use, so that `bci-online --help` does not wait for SciPy.
_HOMES = {
    "BackwardTransport": "bci_online.adaptation.estimator",
    "InputError": "drivers.errors",
    "Participant": "bci_online.simulation.participant",
    "RunError": "drivers.errors",
    "build_starter": "bci_online.session.population",
    "calibrate": "bci_online.session.calibration",
    "calibrate_live": "bci_online.session.live",
    "load_config": "bci_online.config.load",
    "load_model": "bci_online.storage.model",
    "replay": "bci_online.session.replay",
    "run": "bci_online.session.live",
    "simulate_inner_speech": "bci_online.simulation.inner_speech",
    "simulate_recording": "bci_online.simulation.recordings",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def _refuse_namesakes() -> None:
    """A lab's own stimulus.py beside its script is found before our package of that name.

    Loading ours in its place would silently break the lab's `import stimulus`.
    """
    for name in ("drivers", "stimulus"):
        spec = getattr(sys.modules.get(name), "__spec__", None) or importlib.util.find_spec(name)
        found = Path(spec.origin).resolve() if spec and spec.origin else None
        if found and found != (Path(__file__).parents[1] / name / "__init__.py").resolve():
            namesake = found.parent if found.name == "__init__.py" else found
            raise ImportError(
                f"{namesake} hides the package `{name}`, which is a part of bci-online. "
                f"Rename it, for example to lab_{namesake.name}.",
                name=name,
            )


_refuse_namesakes()
