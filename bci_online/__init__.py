"""Real-time EEG brain-computer interface with backward optimal transport.

The names in `__all__` are the whole public API; docs/python-api.md describes them.
"""

import importlib
import importlib.util
import sys
from pathlib import Path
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
