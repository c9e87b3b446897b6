"""What the panels that calibrate, plan and simulate share."""

import contextlib
from typing import TYPE_CHECKING

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from ...model.errors import HdrSenseError
from ...sensors.camera import CameraSensor
from ...sensors.presets import PRESETS
from ..widgets.fields import Field
from ..widgets.sensor_form import SensorForm

if TYPE_CHECKING:
    from ..panel import Panel

CHOOSER_WIDTH_PX = 80
"""How narrow a list of layers may get beside a button. Its placeholder would else set its width."""

_LAYOUT_MS = 50


def start_from_a_preset(form: SensorForm) -> None:
    """Fill an empty camera form, as nothing can be predicted of a camera without figures."""
    with contextlib.suppress(HdrSenseError):
        if form.value() == CameraSensor():
            form.choose_preset(next(name for name, p in PRESETS.items() if p.sensor.kind == "camera"))


def show_unit(form: SensorForm, *fields: Field) -> None:
    """Label fields of flux with the unit of the sensor in the form."""
    with contextlib.suppress(HdrSenseError):
        for field in fields:
            field.suffix.setText(form.value().unit)


def scroll_to(panel: "Panel", widget: QWidget) -> None:
    """Bring a widget to the top of the panel, once what was just added has been laid out."""
    timer = QTimer(panel)
    timer.setSingleShot(True)
    timer.timeout.connect(lambda: panel.scroll_area.verticalScrollBar().setValue(widget.y()))
    timer.timeout.connect(timer.deleteLater)
    timer.start(_LAYOUT_MS)
