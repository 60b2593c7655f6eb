"""A real desktop with a real pointer. Run as a module, it is `bci-online gui` with a spy.

The spy only writes down where the launcher's controls are. Every click comes from xdotool.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from drivers.children import start_module
from tests.signals import wait_for


class Desktop:
    def __init__(self, folder, size="1366x768"):
        self._places, self.clicks, self.launcher = folder / "places.json", 0, None
        read_end, write_end = os.pipe()
        screen = ["Xvfb", "-displayfd", str(write_end), "-screen", "0", f"{size}x24", "-noreset"]
        self._server = subprocess.Popen(screen, pass_fds=[write_end], stderr=subprocess.DEVNULL)
        os.close(write_end)
        with os.fdopen(read_end) as pipe:
            self.variables = {"DISPLAY": f":{pipe.readline().strip()}", "HOME": str(folder)}
        self.variables |= {"BCI_ONLINE_SETTINGS": str(folder / "settings"), "BROWSER": "true"}
        self._manager = subprocess.Popen(
            ["openbox"], env=os.environ | self.variables, stderr=subprocess.DEVNULL
        )

    def close(self):
        import psutil

        if self.launcher and self.launcher.poll() is None:
            for child in psutil.Process(self.launcher.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    child.kill()
        for process in filter(None, (self.launcher, self._manager, self._server)):
            process.terminate()
            process.wait()

    def do(self, *words):
        command, variables = ["xdotool", *map(str, words)], os.environ | self.variables
        return subprocess.run(command, env=variables, capture_output=True, text=True).stdout.strip()

    def open_launcher(self, *options):
        self._places.unlink(missing_ok=True)
        arguments = (str(self._places), *options)
        self.launcher = start_module(__name__, *arguments, environment=self.variables)

    def close_launcher(self):
        wait_for(lambda: self.do("getactivewindow", "getwindowname") == "bci-online")
        self.do("key", "alt+F4")
        assert self.launcher.wait(60) == 0

    def places(self):
        """Return the middle of each control and label that is visible and enabled, by its text."""
        with suppress(FileNotFoundError):
            return json.loads(self._places.read_text("utf-8"))
        return {}

    def find(self, text):
        def matches():
            return [at for name, at in self.places().items() if name.startswith(text)]

        found = [None]

        def is_still():
            assert self.launcher.poll() is None
            found.append((matches() or [None])[0])
            return found[-1] is not None and found[-12:].count(found[-1]) == 12

        try:
            wait_for(is_still, patience_s=150)
        except AssertionError:
            raise AssertionError(f"{text!r} is not among {list(self.places())}") from None
        return found[-1]

    def click(self, text):
        self.click_at(*self.find(text))

    def click_at(self, x, y):
        self.clicks += 1
        self.do("mousemove", x, y, "sleep", 0.1, "click", 1)

    def is_console_in_front(self):
        return "console" in self.do("getactivewindow", "getwindowname")

    def click_in_console(self, *, from_right):
        """Click in the console's top row, once the console is the window in front."""
        wait_for(self.is_console_in_front)
        width = int(self.do("getdisplaygeometry").split()[0])
        self.click_at(width - from_right, 48)


def _spy(places):
    from PyQt5.QtWidgets import (
        QAbstractButton,
        QApplication,
        QLabel,
        QLineEdit,
        QListWidget,
        QTabBar,
    )

    found = {}
    for widget in QApplication.allWidgets():
        if not (widget.isVisible() and widget.isEnabled()):
            continue
        boxes = {widget.objectName(): widget.rect()}
        if isinstance(widget, QAbstractButton | QLabel):
            boxes[widget.text()] = widget.rect()
        elif isinstance(widget, QLineEdit):
            boxes[widget.placeholderText()] = widget.rect()
        elif isinstance(widget, QTabBar):
            boxes |= {f"tab {widget.tabText(n)}": widget.tabRect(n) for n in range(widget.count())}
        elif isinstance(widget, QListWidget):
            items = map(widget.item, range(widget.count()))
            boxes |= {f"item {item.text()}": widget.visualItemRect(item) for item in items}
        for text, box in boxes.items():
            middle = widget.mapToGlobal(box.center())
            found[text] = (middle.x(), middle.y())
    places.with_suffix(".draft").write_text(json.dumps(found, sort_keys=True), "utf-8")
    places.with_suffix(".draft").replace(places)


if __name__ == "__main__":
    from PyQt5.QtCore import QTimer

    from bci_online.cli.main import main
    from bci_online.console.launcher.window import Launcher

    def show_with_spy(launcher):
        timer = QTimer(launcher)
        timer.timeout.connect(lambda: _spy(Path(sys.argv[1])))
        timer.start(100)
        launcher.setVisible(True)

    Launcher.show = show_with_spy
    main(["gui", *sys.argv[2:]])
