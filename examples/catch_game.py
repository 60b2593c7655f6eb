"""A small game that a session steers: catch the falling ball.

    python examples/catch_game.py
    bci-online run --model starter --set source.kind=simulated --set feedback.display=bar --out DIR

It reads the LSL stream bci-online-continuous: each class's evidence, then the active class counted
from 1, or 0. The first class moves the basket left and the second right. The basket comes round
at the edges, so the one class of a self-paced session is enough to play.
"""

import random
import sys
import time

import pylsl
from PyQt5.QtCore import QPointF, QRectF, Qt, QTimer
from PyQt5.QtGui import QColor, QPainter
from PyQt5.QtWidgets import QApplication, QWidget

STREAM = "bci-online-continuous"
SILENCE_S = 0.5
FALL_S = 12.0
SPEED = 0.15  # window widths a second
BASKET = 0.2  # of the window's width


class Controller:
    """The newest sample of the stream. A silent stream steers nothing."""

    def __init__(self):
        self.evidence = {}
        self.direction = 0
        self._resolver = pylsl.ContinuousResolver("name", STREAM, forget_after=3)
        self._inlet = None
        self._heard_s = 0.0

    def poll(self):
        try:
            if self._inlet is None and (found := self._resolver.results()):
                self._inlet = pylsl.StreamInlet(found[0], recover=False)
                self._classes = self._inlet.info(1).get_channel_labels()[:-1]
            samples = self._inlet.pull_chunk()[0] if self._inlet else []
        except RuntimeError:  # the session has ended; wait for the next
            self._inlet, samples = None, []
        if samples:
            *evidence, active = samples[-1]
            self.evidence = dict(zip(self._classes, evidence, strict=True))
            self.direction = {1: -1, 2: 1}.get(active, 0)
            self._heard_s = time.perf_counter()
        elif time.perf_counter() - self._heard_s > SILENCE_S:
            self.evidence, self.direction = {}, 0


class Game(QWidget):
    """Positions are shares of the window's width and height."""

    def __init__(self):
        super().__init__()
        self.setWindowTitle("Catch the ball")
        self.resize(800, 600)
        self.controller = Controller()
        self.basket_x, self.ball_x, self.ball_y = 0.5, 0.25, 0.0
        self.caught = self.balls = 0
        self._timer = QTimer(self, interval=16, timeout=lambda: self.advance(0.016))
        self._timer.start()

    def advance(self, step_s):
        self.controller.poll()
        if self.controller.evidence:
            self.basket_x = (self.basket_x + self.controller.direction * SPEED * step_s) % 1
            self.ball_y += step_s / FALL_S
        if self.ball_y >= 1:
            self.caught += abs(self.ball_x - self.basket_x) <= BASKET / 2
            self.balls += 1
            self.ball_x, self.ball_y = random.uniform(0.1, 0.9), 0.0
        self.update()

    def paintEvent(self, _):
        width, height, controller = self.width(), self.height(), self.controller
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            painter.fillRect(self.rect(), QColor("#14202e"))
            painter.setPen(Qt.NoPen)
            painter.setBrush(QColor("#ffc94d"))
            ball = QPointF(self.ball_x * width, (0.12 + 0.76 * self.ball_y) * height)
            painter.drawEllipse(ball, 16, 16)
            painter.setBrush(QColor("#4dd08a" if controller.direction else "#7d93ad"))
            for turn in (-1, 0, 1):
                left = (self.basket_x + turn - BASKET / 2) * width
                painter.drawRoundedRect(QRectF(left, 0.9 * height, BASKET * width, 22), 10, 10)
            font = painter.font()
            font.setPixelSize(20)
            painter.setFont(font)
            painter.setPen(Qt.white)
            shares = (f"{name} {value:.0%}" for name, value in controller.evidence.items())
            line = QRectF(20, 10, width - 40, 40)
            painter.drawText(line, Qt.AlignLeft, "    ".join(shares) or "Waiting for a session")
            painter.drawText(line, Qt.AlignRight, f"Caught {self.caught} of {self.balls}")


if __name__ == "__main__":
    application = QApplication(sys.argv)
    (game := Game()).show()
    sys.exit(application.exec())
