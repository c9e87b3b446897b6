"""One editor for one field of a model, chosen by the field's type."""

import re
from abc import abstractmethod
from typing import Any

from pydantic.fields import FieldInfo
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QHBoxLayout, QLabel, QSlider, QWidget
from superqt.utils import signals_blocked

from ...model.field_types import allowed
from ...model.options import extra
from .basics import Choice, plain_tooltip, text_box
from .typed_values import text_from_value, value_from_text

_SLIDER_STEPS_PER_UNIT = 20


class Field(QWidget):
    """An editor with its unit. `changed` follows the user's edits, never `set_value`."""

    changed = Signal()

    def __init__(self, info: FieldInfo, editor: QWidget, suffix: str = "") -> None:
        super().__init__()
        self.info, self.editor = info, editor
        self.suffix = QLabel(suffix)
        self.suffix.setVisible(bool(suffix))
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(editor, 1)
        layout.addWidget(self.suffix)
        for widget in (self, editor):
            widget.setToolTip(plain_tooltip(info.description or ""))

    @abstractmethod
    def value(self) -> Any:
        """What the row holds now."""

    def set_value(self, value: Any) -> None:
        with signals_blocked(self):
            self._show(value)

    @abstractmethod
    def _show(self, value: Any) -> None:
        """Put a value in the row."""


class TextField(Field):
    """Numbers of any size, times with their unit, lists and words."""

    def __init__(self, info: FieldInfo) -> None:
        unit = extra(info, "unit") or ""
        super().__init__(info, text_box(), "" if unit in ("s", info.title) else unit)
        if allowed(info).optional:
            self.editor.setPlaceholderText(_meaning_of_empty(info))
        elif unit == "s":
            self.editor.setPlaceholderText("such as 75 µs or 1/125")
        self.suffix.setFixedWidth(self.fontMetrics().horizontalAdvance("DN²/DN") + 14)
        self._given: Any = None
        self._announced = ""
        self.editor.editingFinished.connect(self._announce)

    def value(self) -> Any:
        # The text is rounded, so a value that was not edited is returned as it came.
        if self._given is not None and self.editor.text() == text_from_value(self._given, self.info):
            return self._given
        return value_from_text(self.editor.text(), self.info)

    def _show(self, value: Any) -> None:
        self._given, self._announced = value, text_from_value(value, self.info)
        self.editor.setText(self._announced)
        self.editor.setCursorPosition(0)

    def _announce(self) -> None:
        if self.editor.text() != self._announced:
            self._announced = self.editor.text()
            self.changed.emit()


class CheckField(Field):
    def __init__(self, info: FieldInfo) -> None:
        super().__init__(info, QCheckBox(info.title or ""))
        self.editor.toggled.connect(lambda _: self.changed.emit())

    def value(self) -> bool:
        return bool(self.editor.isChecked())

    def _show(self, value: Any) -> None:
        self.editor.setChecked(bool(value))


class ChoiceField(Field):
    def __init__(self, info: FieldInfo, choices: list[Any]) -> None:
        super().__init__(
            info, Choice((_choice_text(choice), choice) for choice in choices), extra(info, "unit")
        )
        self.editor.currentIndexChanged.connect(lambda _: self.changed.emit())

    def value(self) -> Any:
        return self.editor.value()

    def _show(self, value: Any) -> None:
        self.editor.setCurrentIndex(0)
        self.editor.set_value(value)


class SliderField(Field):
    """A number between the field's ``ge`` and ``le`` bounds."""

    def __init__(self, info: FieldInfo) -> None:
        super().__init__(info, QSlider(Qt.Orientation.Horizontal), " ")
        bounds = [getattr(rule, key) for key in ("ge", "le") for rule in info.metadata if hasattr(rule, key)]
        self._steps = _SLIDER_STEPS_PER_UNIT if float in allowed(info).single else 1
        self.editor.setRange(*(round(bound * self._steps) for bound in bounds))
        self.editor.setPageStep(max(self._steps // 2, 1))
        self.suffix.setFixedWidth(self.fontMetrics().horizontalAdvance("00.00 decades") + 14)
        self.editor.valueChanged.connect(self._moved)

    def value(self) -> float:
        return self.editor.value() / self._steps if self._steps > 1 else self.editor.value()

    def _show(self, value: Any) -> None:
        self.editor.setValue(round((value or 0) * self._steps))
        self._moved()

    def _moved(self, *_: object) -> None:
        self.suffix.setText(f"{self.value():g} {extra(self.info, 'unit') or ''}")
        self.changed.emit()


def _meaning_of_empty(info: FieldInfo) -> str:
    """What an optional field's description says of leaving it empty, as in "Empty: measured."."""
    said = re.search(r"Empty(?::| means| for) (.*?)(?:, else .*|\.)?$", info.description or "")
    return said[1] if said else "not set"


def _choice_text(choice: Any) -> str:
    if choice is None:
        return "not set"
    return ("yes" if choice else "no") if isinstance(choice, bool) else str(choice)


def field_for(info: FieldInfo) -> Field | None:
    """The editor that suits a field's type; None if it cannot be typed, as an array cannot."""
    takes = allowed(info)
    if takes.types == {bool}:
        return ChoiceField(info, [None, True, False]) if takes.optional else CheckField(info)
    if takes.choices:
        return ChoiceField(info, [*[None] * takes.optional, *takes.choices])
    return TextField(info) if takes.types & {int, float, str} else None
