"""The two ways a job can fail. They live in the lowest layer so that every layer can raise them."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input or set-up. The message names the cause and the mend; the exit status is 2."""


class RunError(RuntimeError):
    """A fault while running, such as a full disk or an unplugged port; the exit status is 1."""


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise InputError(
            f"{purpose} needs {module}, which did not load ({error}). "
            f'In the bci-online folder, run: pip install ".[{extra}]"'
        ) from error
