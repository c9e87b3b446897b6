"""How our panels live in napari's window: in one column of tabs, and first in line for dropped files."""

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QApplication, QDockWidget, QMainWindow, QRadioButton, QTabBar, QWidget

from .timers import soon

PLUGIN = "napari-hdrsense"


def window_of(panel: QWidget) -> QMainWindow | None:
    """The window that a panel is docked in, or floats above."""
    dock = panel.parent()
    window = dock.parent() if isinstance(dock, QDockWidget) else None
    return window if isinstance(window, QMainWindow) else None


def join_tabs(panel: QWidget, family: type[QWidget], width_px: int) -> None:
    """Share one column with the other panels of `family`: stacked, none would have room on a laptop."""
    dock, window = panel.parent(), window_of(panel)
    if window is None or dock.isFloating():
        return
    FrontKeeper(dock)
    # A tab shows the title, and has no room for the plugin's name in it.
    dock.setWindowTitle(dock.windowTitle().removesuffix(f" ({PLUGIN})"))
    beside = [
        other
        for other in window.findChildren(QDockWidget)
        if other is not dock
        and window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        and other.isVisible()
        and not other.isFloating()
        and isinstance(other.widget(), family)
    ]
    if not beside:
        window.resizeDocks([dock], [width_px], Qt.Orientation.Horizontal)
    elif not window.tabifiedDockWidgets(dock):
        window.tabifyDockWidget(beside[0], dock)
        dock.show()
        dock.raise_()
    for bar in window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
        if dock.windowTitle() in map(bar.tabText, range(bar.count())):
            bar.setElideMode(Qt.TextElideMode.ElideNone)
            bar.setUsesScrollButtons(True)
            bar.setDrawBase(False)
            bar.setStyleSheet("QTabBar { background: transparent; }")


class FrontKeeper(QObject):
    """Makes the Plugins menu bring an open panel to the front.

    napari's entry only toggles the dock: it would hide one whose tab is behind, and show it behind again.
    """

    def __init__(self, dock: QDockWidget) -> None:
        super().__init__(dock)
        dock.installEventFilter(self)

    def eventFilter(self, dock: QObject, event: QEvent) -> bool:
        # Qt keeps the docks of the other tabs off the window's left edge.
        hidden_behind = event.type() == QEvent.Type.HideToParent and dock.geometry().right() < 0
        if hidden_behind or event.type() == QEvent.Type.ShowToParent:
            soon(self, self._show if hidden_behind else self._raise)
        return False

    def _show(self) -> None:
        dock = self.parent()
        if dock.widget() is not None:
            dock.show()

    def _raise(self) -> None:
        self.parent().raise_()


def suggest_our_reader() -> None:
    """If napari is asking which reader should open a file, mark ours. It would mark its own."""
    dialog = QApplication.activeModalWidget()
    if dialog is not None and dialog.objectName() == "Choose reader":
        for choice in dialog.findChildren(QRadioButton):
            if choice.text() == PLUGIN:
                choice.setChecked(True)
