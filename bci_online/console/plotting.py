"""pyqtgraph, bound to PyQt5. Import it from here: left alone it prefers PsychoPy's PyQt6."""

import os

os.environ["PYQTGRAPH_QT_LIB"] = "PyQt5"

import pyqtgraph as pg
from PyQt5.QtCore import QPointF
from PyQt5.QtGui import QColor, QPainter, QPen
from pyqtgraph.graphicsItems.ScatterPlotItem import Symbols

from bci_online.console.style import MUTED, PANEL

__all__ = ["draw_symbol", "pg", "still_plot"]


def still_plot() -> pg.PlotWidget:
    """Return a plot that a stray click or wheel cannot move."""
    pg.setConfigOptions(background=PANEL, foreground=MUTED, antialias=True)
    plot = pg.PlotWidget(enableMenu=False)
    plot.setMouseEnabled(False, False)
    plot.hideButtons()
    plot.setMinimumSize(120, 80)
    return plot


def draw_symbol(painter: QPainter, at: QPointF, symbol: str, size: float, colour: str) -> None:
    painter.save()
    painter.translate(at)
    painter.scale(size, size)
    painter.setPen(QPen(QColor(0, 0, 0, 0), 0))
    painter.setBrush(QColor(colour))
    painter.drawPath(Symbols[symbol])
    painter.restore()
