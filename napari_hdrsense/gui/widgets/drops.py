"""Files that are dropped on a widget."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QWidget

from ..timers import soon


class _Drops(QObject):
    def __init__(self, widget: QWidget, take: Callable[[list[Path]], object]) -> None:
        super().__init__(widget)
        self._take = take

    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        if event.type() not in (QEvent.Type.DragEnter, QEvent.Type.Drop):
            return False
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if paths:
            event.acceptProposedAction()
            if event.type() == QEvent.Type.Drop:
                # The file manager waits until the drop has returned.
                soon(self, lambda: self._take(paths))
        return bool(paths)


def take_drops(widget: QWidget, take: Callable[[list[Path]], object]) -> None:
    widget.setAcceptDrops(True)
    widget.installEventFilter(_Drops(widget, take))
