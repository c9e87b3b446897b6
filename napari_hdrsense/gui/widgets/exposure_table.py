"""The editable table of exposures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtCore import QModelIndex, Qt, Signal
from qtpy.QtGui import QColor, QKeyEvent, QKeySequence
from qtpy.QtWidgets import (
    QAbstractItemDelegate,
    QAbstractItemView,
    QApplication,
    QMenu,
    QPushButton,
    QWidget,
)

from ...model.errors import HdrSenseError, naming
from ...model.exposure import Exposure
from ...model.options import extra
from .basics import button, column_in, plain_tooltip, row, text_label
from .exposure_cells import FIELDS, Row, columns_for, exposures_from_rows, pasted_cells
from .table import FittedView, TextModel

if TYPE_CHECKING:
    from ..panel import Panel

_BAD_CELL = QColor(229, 72, 77, 110)
_EMPTY_CELL = QColor(224, 161, 0, 70)


class _Model(TextModel):
    edited = Signal()
    columns: Sequence[str] = ()

    def text(self, row: int, column: int) -> str:
        return str(self.rows[row].text(self.columns[column]))

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        entry, name = self.rows[index.row()], self.columns[index.column()]
        if role == Qt.ItemDataRole.BackgroundRole:
            missing = name == "time_s" and entry.exposure.time_s is None
            return _BAD_CELL if name in entry.unread else _EMPTY_CELL if missing else None
        if role == Qt.ItemDataRole.ToolTipRole and name != "origin":
            return plain_tooltip(
                entry.unread[name][1] if name in entry.unread else self.tooltips[index.column()]
            )
        return super().data(index, role)

    def flags(self, index: QModelIndex) -> Any:
        editable = index.isValid() and self.columns[index.column()] != "origin"
        return super().flags(index) | Qt.ItemFlag.ItemIsEditable if editable else super().flags(index)

    def setData(self, index: QModelIndex, value: Any, role: int = Qt.ItemDataRole.EditRole) -> bool:
        if str(value) != self.text(index.row(), index.column()):
            self.rows[index.row()].enter(self.columns[index.column()], str(value))
            self.dataChanged.emit(index.siblingAtColumn(0), index.siblingAtColumn(len(self.columns) - 1))
            self.edited.emit()
        return True


class _View(FittedView):
    paste_asked = Signal()
    clear_asked = Signal()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Paste):
            self.paste_asked.emit()
        elif event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self.clear_asked.emit()
        else:
            super().keyPressEvent(event)

    def closeEditor(self, editor: QWidget, hint: Any) -> None:
        """After Enter go down a row, as a spreadsheet does, so that a column can be typed in one go."""
        super().closeEditor(editor, hint)
        here = self.currentIndex()
        below = here.siblingAtRow(here.row() + 1)
        if hint == QAbstractItemDelegate.EndEditHint.SubmitModelCache and below.isValid():
            self.setCurrentIndex(below)


class ExposureTable(QWidget):
    """A row for each exposure, with the columns that this kind of sensor needs.

    `origins` adds the "From" column, which says where each time came from.
    """

    changed = Signal()
    """The user edited the table. `value` may now raise."""

    def __init__(self, panel: "Panel", kind: str | None = None, *, origins: bool = True) -> None:
        super().__init__()
        self._panel, self._origins = panel, origins
        self._rows = [Row(Exposure())]
        self._frames: int | None = None
        self.model = _Model(self)
        self.view = _View(self.model, most_rows=7)
        self.view.setEditTriggers(
            QAbstractItemView.EditTrigger.DoubleClicked
            | QAbstractItemView.EditTrigger.SelectedClicked
            | QAbstractItemView.EditTrigger.EditKeyPressed
            | QAbstractItemView.EditTrigger.AnyKeyPressed
        )
        self.summary = text_label()
        self.map_button = QPushButton("Map")
        self.map_button.setToolTip("Take the thresholds of the selected rows, or of all, from a layer.")
        self.map_button.setMenu(QMenu(self.map_button))
        self.map_button.menu().aboutToShow.connect(self._list_maps)
        paste = panel.guarded(lambda: self.paste(QApplication.clipboard().text()))
        buttons = row(
            button("Add", "Add a row below the selected one.", self.add_row),
            button("Remove", "Remove the selected rows, or the last.", self.remove_rows),
            button(
                "Split evenly", "Share the stack's frames evenly among the rows.", panel.guarded(self.split)
            ),
            button("Paste", "Paste rows copied from a spreadsheet, at the selected cell.", paste),
            self.map_button,
        )
        self._split_button = buttons.layout().itemAt(2).widget()
        self._split_button.hide()
        column_in(self, self.view, self.summary, buttons)
        self.model.edited.connect(self._edited)
        self.view.paste_asked.connect(paste)
        self.view.clear_asked.connect(self._clear_cells)
        self.set_kind(kind)

    def set_kind(self, kind: str | None) -> None:
        self._columns = columns_for(kind)
        self.map_button.setVisible("threshold" in self._columns)
        self._refill()

    def set_value(self, exposures: Sequence[Exposure], *, frames: int | None = None) -> None:
        """Show these exposures, without a `changed` signal. Their counts should add up to `frames`."""
        self._rows = [Row(exposure) for exposure in exposures] or [Row(Exposure())]
        self._frames = frames
        self._split_button.setVisible(frames is not None)
        self._refill()

    def value(self) -> tuple[Exposure, ...]:
        """The exposures, without what this kind of sensor has no column for. A bad cell raises an error."""
        unused = {name: None for name in columns_for(None) if name not in self._columns}
        return tuple(
            exposure.replace(**unused) if any(getattr(exposure, n) is not None for n in unused) else exposure
            for exposure in exposures_from_rows(self._rows, self._columns)
        )

    def enter(self, row: int, name: str, text: str) -> None:
        """Type into a cell; `name` is a field of `Exposure`."""
        self.model.setData(self.model.index(row, self._columns.index(name)), text)

    def add_row(self) -> None:
        at = max(self._selected_rows(), default=len(self._rows) - 1)
        was_even = self._is_even()
        self._rows.insert(at + 1, Row(self._rows[at].exposure.replace(time_s=None, origin="")))
        self._restructured(keep_even=was_even)

    def remove_rows(self) -> None:
        dropped, was_even = self._selected_rows() or {len(self._rows) - 1}, self._is_even()
        self._rows = [entry for i, entry in enumerate(self._rows) if i not in dropped] or [Row(Exposure())]
        self._restructured(keep_even=was_even)

    def split(self) -> None:
        if self._frames is not None and self._frames % len(self._rows):
            raise HdrSenseError(
                f"{self._frames} frames cannot be shared evenly among {len(self._rows)} rows. "
                "Add or remove rows, or type the counts."
            )
        self._restructured(keep_even=True)

    def paste(self, text: str) -> None:
        """Put cells in at the selected one. With none selected, they stand for the whole table."""
        corner = min(((i.row(), i.column()) for i in self.view.selectedIndexes()), default=None)
        top, left = corner or (0, 0)
        cells = pasted_cells(text, self._columns[left:])
        was_even = self._is_even()
        if corner is None:
            del self._rows[len(cells) :]
        while len(self._rows) < top + len(cells):
            self._rows.append(Row(self._rows[-1].exposure.replace(time_s=None, origin="")))
        for entry, typed in zip(self._rows[top:], cells, strict=False):
            for name in typed.keys() & set(self._columns):
                entry.enter(name, typed[name], origin="pasted")
        self._restructured(keep_even=was_even and "frames" not in cells[0])

    def use_map(self, layer: Any) -> None:
        """Take the thresholds of the selected rows, or of all, from a layer."""
        with naming(layer.name):
            thresholds = np.asarray(layer.data)
            for i in self._selected_rows() or range(len(self._rows)):
                self._rows[i].exposure = self._rows[i].exposure.replace(threshold=thresholds)
                self._rows[i].unread.pop("threshold", None)
        self._restructured(keep_even=False)

    def _list_maps(self) -> None:
        menu = self.map_button.menu()
        menu.clear()
        for layer in reversed(self._panel.viewer.layers):
            if isinstance(layer, Image | Labels) and len(layer.data.shape) == 2 and not layer.multiscale:
                use = self._panel.guarded(lambda layer=layer: self.use_map(layer))  # type: ignore[misc]
                menu.addAction(layer.name.replace("&", "&&")).triggered.connect(use)
        if menu.isEmpty():
            menu.addAction("Open the map as a 2-D layer first").setEnabled(False)

    def _selected_rows(self) -> set[int]:
        return {index.row() for index in self.view.selectedIndexes()}

    def _clear_cells(self) -> None:
        for index in self.view.selectedIndexes():
            if index.column() < len(self._columns):
                self._rows[index.row()].enter(self._columns[index.column()], "")
        self._restructured(keep_even=False)

    def _is_even(self) -> bool:
        return len({entry.exposure.frames for entry in self._rows}) == 1

    def _restructured(self, *, keep_even: bool) -> None:
        if keep_even and self._frames and self._frames % len(self._rows) == 0:
            for entry in self._rows:
                entry.enter("frames", str(self._frames // len(self._rows)))
        self._refill()
        self.changed.emit()

    def _refill(self) -> None:
        self.model.columns = [*self._columns, "origin"] if self._origins else self._columns
        infos = [FIELDS[name] for name in self.model.columns]
        titles = [
            f"{i.title}\n({unit})" if (unit := extra(i, "unit")) not in ("", "s") else i.title for i in infos
        ]
        tooltips = [info.description or "" for info in infos]
        tooltips[0] += " Type it like 75 µs, 1/125 or 0.5 s; a bare number is seconds."
        self.model.fill([str(title) for title in titles], self._rows, tooltips)
        self._summarise()

    def _edited(self) -> None:
        self._summarise()
        self.changed.emit()

    def _summarise(self) -> None:
        listed = sum(entry.exposure.frames for entry in self._rows)
        text = ""
        if self._frames is not None and listed != self._frames:
            text = f"The rows add up to {listed:,} frames, but the stack has {self._frames:,}."
        elif any(entry.exposure.time_s is None for entry in self._rows):
            text = "Type or paste the missing times, such as 75 µs or 1/125."
        self.summary.setText(text)
        self.summary.setVisible(bool(text))
