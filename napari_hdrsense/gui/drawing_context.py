"""Keeps napari from crashing after a layer is removed.

napari frees the layer's OpenGL objects in whichever context is current. After a click that is often the one
in which Qt composes the window, and a later redraw of the canvas then crashes in the graphics driver.
"""

from typing import Any

from qtpy.QtCore import QObject
from qtpy.QtWidgets import QMainWindow, QOpenGLWidget


class _Guard(QObject):
    def make_current(self, *_: object) -> None:
        self.parent().makeCurrent()


def guard_removals(viewer: Any, window: QMainWindow) -> None:
    """Make the canvas's context current before any layer goes, for as long as the window lives."""
    canvas = window.centralWidget().findChild(QOpenGLWidget)
    if canvas is not None and canvas.findChild(_Guard) is None:
        guard, removing = _Guard(canvas), viewer.layers.events.removing
        removing.connect(guard.make_current)
        canvas.destroyed.connect(lambda *_: removing.disconnect(guard.make_current))
