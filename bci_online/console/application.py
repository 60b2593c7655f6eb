"""Start Qt, or say why it cannot start."""

import os
import sys

from PyQt5.QtCore import QMessageLogContext, Qt, QtMsgType, qInstallMessageHandler
from PyQt5.QtWidgets import QApplication

from bci_online.console.style import apply_style


def start_application() -> QApplication:
    """Without a usable screen Qt would abort; exit with status 2 and one message instead."""
    complaints: list[str] = []

    def hear(kind: QtMsgType, _: QMessageLogContext, text: str | None) -> None:
        complaints.append(" ".join((text or "").split()).rstrip("."))
        # On Windows a message box, which nobody may see, would come before the fatal message.
        lacks_plugin = sys.platform == "win32" and "Qt platform plugin" in complaints[-1]
        if kind == QtMsgType.QtFatalMsg or lacks_plugin:
            cause = next((each for each in complaints if "RUNTIME_DIR" not in each), "")
            print(
                f"Error: Qt cannot open a window: {cause}. Check the display; on Linux, Qt "
                "also needs the libxcb and libxkbcommon-x11 packages.",
                file=sys.stderr,
                flush=True,
            )
            os._exit(2)

    qInstallMessageHandler(hear)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
    application = QApplication(["bci-online"])
    qInstallMessageHandler(None)
    apply_style(application)
    return application
