"""Labels, buttons, rows and folds that fit a narrow dock and never read their text as markup."""

import html
from collections.abc import Callable, Iterable
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

LABEL_WIDTH_PX = 118


def plain_tooltip(text: str) -> str:
    """`text` as a tooltip that wraps, and shows any angle brackets as they are."""
    return f"<qt>{html.escape(text)}</qt>" if text else ""


def text_label(text: str = "") -> QLabel:
    """Plain text that wraps, can be selected, and never widens the panel."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    label.setMinimumWidth(1)
    label.setText(text)
    return label


def heading(text: str) -> QLabel:
    label = text_label(text)
    label.setStyleSheet("QLabel { font-weight: bold; padding-top: 4px; }")
    return label


def button(text: str, tooltip: str, callback: Callable[[], object]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(plain_tooltip(tooltip))
    made.clicked.connect(lambda *_: callback())
    return made


def row(*widgets: QWidget) -> QWidget:
    """Widgets side by side."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


class Choice(QComboBox):
    """A drop-down list that long entries cannot widen, and that scrolling past does not change."""

    def __init__(self, choices: Iterable[tuple[str, Any]] = (), tooltip: str = "") -> None:
        super().__init__()
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setToolTip(plain_tooltip(tooltip))
        # Kept on our side, since Qt would turn tuples into lists.
        self._values: list[Any] = []
        self.set_choices(choices)

    def set_choices(self, choices: Iterable[tuple[str, Any]]) -> None:
        """Offer these ``(text, value)`` pairs, without a signal. The chosen value stays if it can."""
        before, pairs = self.value(), list(choices)
        blocked = self.blockSignals(True)
        self.clear()
        self._values = [value for _, value in pairs]
        self.addItems([text for text, _ in pairs])
        self.set_value(before)
        self.blockSignals(blocked)

    def value(self) -> Any:
        return self._values[self.currentIndex()] if self.currentIndex() >= 0 else None

    def set_value(self, value: Any) -> None:
        if value in self._values:
            self.setCurrentIndex(self._values.index(value))

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Rows(QWidget):
    """Labelled rows, lined up with those of every other form."""

    def __init__(self, *rows: tuple[str, QWidget]) -> None:
        super().__init__()
        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.setVerticalSpacing(4)
        self._form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for title, widget in rows:
            self.add(title, widget)

    def add(self, title: str, widget: QWidget) -> None:
        label = text_label(title)
        label.setFixedWidth(LABEL_WIDTH_PX)
        label.setToolTip(widget.toolTip())
        self._form.addRow(label, widget)

    def show_row(self, widget: QWidget, visible: bool) -> None:
        widget.setVisible(visible)
        self._form.labelForField(widget).setVisible(visible)


class Fold(QWidget):
    """Widgets under a title that opens and closes them."""

    def __init__(self, title: str, *widgets: QWidget, is_open: bool = False) -> None:
        super().__init__()
        self._title = title
        self.toggle = QPushButton()
        self.toggle.setCheckable(True)
        self.toggle.setToolTip("Show or hide these.")
        self.toggle.setStyleSheet(
            "QPushButton { text-align: left; background: transparent; padding: 2px 0; }"
        )
        self._content = QWidget()
        self.body = QVBoxLayout(self._content)
        layout = QVBoxLayout(self)
        for box in (self.body, layout):
            box.setContentsMargins(0, 0, 0, 0)
            box.setSpacing(4)
        layout.addWidget(self.toggle)
        layout.addWidget(self._content)
        for widget in widgets:
            self.body.addWidget(widget)
        self.toggle.toggled.connect(self.set_open)
        self.set_open(is_open)

    def set_title(self, title: str) -> None:
        self._title = title
        self.set_open(self.toggle.isChecked())

    def set_open(self, is_open: bool) -> None:
        self.toggle.setChecked(is_open)
        self.toggle.setText(f"{'▾' if is_open else '▸'} {self._title}")
        self._content.setVisible(is_open)
