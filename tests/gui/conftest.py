"""A real napari window, and the few things that a user does to it."""

import functools
import os
import sys
import threading

import pytest
from napari.components import ViewerModel
from npe2 import PluginManager
from qtpy.QtCore import QEventLoop, QMimeData, QPoint, QPointF, Qt, QTimer, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent
from qtpy.QtWidgets import QApplication, QWidget

from napari_hdrsense.gui.docking import PLUGIN
from napari_hdrsense.gui.jobs import JobRunner
from napari_hdrsense.gui.navigation import open_panel
from napari_hdrsense.gui.panel import Panel
from napari_hdrsense.gui.widgets import dialogs
from napari_hdrsense.model.frames import ArrayFrames


class WatchedFrames(ArrayFrames):
    """Counts what jobs read, and makes them wait at any position but `free`."""

    def __init__(self, array, free=()):
        super().__init__(array)
        self.reads, self.free, self.gate = 0, free, threading.Event()

    def read_window(self, index, start, stop, window):
        if threading.current_thread() is not threading.main_thread():
            self.reads += 1
            assert index == self.free or self.gate.wait(60)
        return super().read_window(index, start, stop, window)


@pytest.fixture
def watched():
    return WatchedFrames


@pytest.fixture
def qtbot_on_screen(request):
    """A qtbot, which fails the test on any exception in a Qt slot. Without a display the test is skipped."""
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        pytest.skip("napari needs a display: run scripts/test, or pytest under xvfb-run")
    qtbot = request.getfixturevalue("qtbot")
    # The usual five seconds are too few on a busy machine, and a wait ends as soon as it can.
    qtbot.waitUntil = functools.partial(qtbot.waitUntil, timeout=60_000)
    return qtbot


@pytest.fixture
def viewer(qtbot_on_screen, request):
    """An empty, hidden window."""
    return request.getfixturevalue("make_napari_viewer")()


@pytest.fixture
def dock(viewer):
    """Opens a panel by its title in the Plugins menu."""
    yield lambda title: open_panel(viewer, title)
    for panel in list(viewer.window.dock_widgets.values()):
        viewer.window.remove_dock_widget(panel)


@pytest.fixture
def opens(viewer, dock, qtbot_on_screen):
    """Waits for the panel with this title to open without being asked for, and returns it."""

    def wait(title):
        name = f"{title} ({PLUGIN})"
        qtbot_on_screen.waitUntil(lambda: name in viewer.window.dock_widgets)
        return viewer.window.dock_widgets[name]

    return wait


@pytest.fixture
def choose_from_menu():
    """Chooses an entry of a reconstruction panel's More menu."""
    return lambda panel, title: next(
        action for action in panel.more_button.menu().actions() if action.text() == title
    ).trigger()


@pytest.fixture
def drop(qtbot_on_screen):
    """Drags files onto a widget, and lets them go."""

    def let_go(widget, *paths):
        carried = QMimeData()
        carried.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        how = (Qt.DropAction.CopyAction, carried, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier)
        QApplication.sendEvent(widget, QDragEnterEvent(QPoint(9, 9), *how))
        QApplication.sendEvent(widget, QDropEvent(QPointF(9, 9), *how))

    return let_go


@pytest.fixture
def as_a_user(qtbot_on_screen):
    """Makes a call from within the event loop, as a click does and a script does not."""

    def call(action):
        loop = QEventLoop()
        QTimer.singleShot(0, lambda: (loop.quit(), action()))
        loop.exec()

    return call


@pytest.fixture
def finish(qtbot_on_screen):
    """Waits until none of a panel's jobs is running."""

    def wait(panel):
        qtbot_on_screen.waitUntil(
            lambda: not any(runner.busy for runner in panel.findChildren(JobRunner)), timeout=180_000
        )

    return wait


@pytest.fixture
def press(finish):
    """Clicks a panel's main button, or another, waits, and checks that no error is shown."""

    def click(panel, button=None):
        (button or panel.button).click()
        finish(panel)
        assert panel.messages.error_text == ""

    return click


@pytest.fixture
def answer(monkeypatch):
    """Makes every file dialog answer with this path."""

    def choose(path):
        for name in ("ask_save_path", "ask_open_path", "ask_folder"):
            monkeypatch.setattr(dialogs, name, lambda *_: path)
        monkeypatch.setattr(dialogs, "ask_open_paths", lambda *_: path if isinstance(path, list) else [path])

    return choose


@pytest.fixture
def model():
    """A viewer without a window."""
    PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def panel_for(model, qtbot_on_screen):
    """Makes a panel on a viewer without a window, which is much quicker where no other panel is needed."""
    dock = QWidget()

    def make(panel_class):
        panel = panel_class(model)
        panel.setParent(dock)
        return panel

    qtbot_on_screen.addWidget(dock)
    return make


@pytest.fixture
def panel(model, qtbot_on_screen):
    """A bare panel on a viewer without a window, for testing the parts that panels are built from."""
    bare = Panel(model)
    qtbot_on_screen.addWidget(bare)
    return bare
