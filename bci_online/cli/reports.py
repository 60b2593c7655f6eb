"""The reports that a command leaves behind. By then its work is stored, so none can fail it."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from bci_online.storage.folder import calibration_report_path
from bci_online.storage.model import Model

log = logging.getLogger(__name__)


def session_report(folder: Path) -> Path | None:
    def write() -> Path:
        from bci_online.analysis.report import write_session_report

        return write_session_report(folder)

    return _attempt(write)


def calibration_report(model: Model, path: Path, recordings: Sequence[Path]) -> Path | None:
    """Write `<model name>-report.html` beside the model file at `path`."""

    def write() -> Path:
        from bci_online.analysis.report import write_calibration_report

        return write_calibration_report(model, calibration_report_path(path), recordings)

    return _attempt(write)


def _attempt(write: Callable[[], Path]) -> Path | None:
    try:
        return write()
    except (Exception, KeyboardInterrupt) as error:  # a second Ctrl-C skips the report
        log.warning("No report was written: %s", str(error) or type(error).__name__)
        return None
