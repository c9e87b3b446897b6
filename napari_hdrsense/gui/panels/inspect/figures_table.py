"""A table of many figures, which only fits the dock if each column takes no more than it needs."""

from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from ...panel import Panel
from ...widgets.table import Table
from ...widgets.wording import compact

_MEASURED_ROWS = 30
_PADDING_PX, _LEAST_NAME_PX = 9, 45


class _Compact(QStyledItemDelegate):
    def displayText(self, value: Any, _: Any) -> str:
        return compact(str(value))


class FiguresTable(Table):
    """The first column holds names, and gives way when room runs out."""

    def __init__(self, panel: Panel, name: str) -> None:
        super().__init__(panel, name)
        self._needed: dict[tuple[str, ...], np.ndarray] = {}
        self.view.setItemDelegate(_Compact(self))
        self.view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.view.horizontalHeader().setHighlightSections(False)
        self.view.viewport().installEventFilter(self)

    def show_rows(self, header: Any, rows: Any, *, shown: Any = None, hidden: Any = ()) -> None:
        """The columns with a `hidden` title are only saved."""
        super().show_rows(header, rows, shown=shown)
        for column, title in enumerate(header):
            self.view.setColumnHidden(column, title in hidden)
        self._fit()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._fit()
        return False

    def _fit(self) -> None:
        model, width_of = self.model, self.view.fontMetrics().horizontalAdvance
        columns = [c for c in range(len(model.header)) if not self.view.isColumnHidden(c)]
        if not columns:
            return
        rows = range(min(len(model.rows), _MEASURED_ROWS))
        texts = [[*model.header[c].split("\n"), *(compact(model.text(r, c)) for r in rows)] for c in columns]
        # Columns only ever widen, so that they stand still under a moving pointer.
        key = (*(model.header[c] for c in columns), *texts[0])
        needed = np.maximum(
            [max(map(width_of, cells)) + _PADDING_PX for cells in texts], self._needed.get(key, 0)
        )
        self._needed = {key: needed.copy()}
        room = self.view.viewport().width()
        needed[0] = max(min(needed[0], room - needed[1:].sum()), _LEAST_NAME_PX)
        edges = np.rint(np.cumsum([0, *needed]) * room / needed.sum()).astype(int)
        for column, width in zip(columns, np.diff(edges).tolist(), strict=True):
            self.view.setColumnWidth(column, width)
