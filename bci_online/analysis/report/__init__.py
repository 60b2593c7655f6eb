"""Offline HTML reports: of one session, of a calibration, and of progress over visits."""

from bci_online.analysis.report.calibration import write_calibration_report
from bci_online.analysis.report.progress.report import write_progress_report
from bci_online.analysis.report.session import write_session_report

__all__ = ["write_calibration_report", "write_progress_report", "write_session_report"]
