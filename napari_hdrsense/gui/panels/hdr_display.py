"""The HDR display panel: ways to look at linear flux, and to save the view as a picture."""

from typing import Any

import numpy as np
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QCheckBox, QLabel

from ...display.legend import legend_picture, with_legend
from ...display.levels import Levels, levels_of
from ...display.palettes import gamma_for_decades
from ...display.tone_maps import SCREEN_GAMMA, ToneMapper, ToneSettings, shown_range
from ...formats.pictures import write_picture
from ...model.errors import HdrSenseError
from ...model.work import Progress
from ..layers import position_in, result_of
from ..layers.geometry import full_size, turned_like, visible_window
from ..layers.results import RESULT
from ..layers.scenes import SCENE, first_planes, log_colormap
from ..layers.stacks import DERIVED
from ..layers.views import remove_soon
from ..panel import Panel
from ..widgets import dialogs
from ..widgets.basics import Rows, text_label
from ..widgets.form import ModelForm
from ..widgets.layer_chooser import LayerChooser, is_image

_SETTINGS = "hdrsense_display"
_LEGEND_WIDTH_PX = 310
_PICTURES = {"PNG": [".png"], "JPEG": [".jpg", ".jpeg"]}


def _is_flux(layer: Any) -> bool:
    role = getattr(layer.metadata.get(RESULT), "role", None)
    return is_image(layer) and (DERIVED not in layer.metadata or role in ("flux", "colour"))


class _Plane:
    """One image of a layer, read and prepared by the first job that needs it."""

    def __init__(self, layer: Any, index: tuple[int, ...], levels: Levels) -> None:
        self.data, self.index = layer.data, index
        self._array, self._rgb, self._levels = full_size(layer), layer.rgb, levels
        self._mapper: ToneMapper | None = None

    def picture(self, settings: ToneSettings, progress: Progress) -> np.ndarray:
        if self._mapper is None:
            image = np.asarray(self._array[self.index] if self.index else self._array)
            self._mapper = ToneMapper(image[..., :3] if self._rgb else image, self._levels)
        return self._mapper.picture(settings, progress)


class HdrDisplayPanel(Panel):
    """Grey log, linear and false-colour views are the layer's own colour table, and stay when this closes.

    The others cannot be, so they are drawn into a layer above it, which lasts while the panel is open.
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer,
            action="Export picture…",
            tooltip="Save this view as PNG or JPEG, at the image's full size.",
            intro="Only the view changes: the values stay linear, and the status bar shows the true flux.",
        )
        self.chooser = LayerChooser(self, _is_flux, tooltip="The HDR image to look at.")
        self.add(Rows(("Image", self.chooser)))
        self.form = self.add(
            ModelForm(ToneSettings, sliders=("exposure_stops", "decades", "detail", "saturation"))
        )
        self.legend = self.add(QLabel())
        self.range_label = self.add(text_label())
        self.crop = self.add(QCheckBox("Export only the visible region"))
        self.crop.setToolTip("Cut the exported picture to what the window shows.")
        self.add_button("Reset", "Go back to the log view of the image's own range.", self._reset)

        self.view: Any = None
        """The layer of tone-mapped pixels, while there is one."""
        self._layer: Any = None
        self._plane: _Plane | None = None
        self._levels = Levels(0.1, 0.3, 1.0)
        self._drawing = self.new_runner()
        self._draw_again = False
        self._range_text = ""
        self._drawing.busy_changed.connect(self._drawing_changed)
        self._drawing.progressed.connect(self._show_wait)
        self.form.changed.connect(self.guarded(self._apply))
        self.chooser.changed.connect(self.guarded(self._layer_chosen))
        self.listen(self.viewer.dims.events.point, self.guarded(self._follow_sliders))
        self.listen(self.viewer.layers.events.removed, self._forget_view)
        self.guarded(self._layer_chosen)()

    def run(self) -> None:
        layer = self._layer
        if layer is None:
            raise HdrSenseError("No image is open. Reconstruct a stack, or open an HDR file.")
        path = dialogs.ask_save_path(self, "Export the picture", layer.name, _PICTURES)
        if path is None:
            return
        plane, settings, unit = self._current_plane(), self.form.value(), self._unit()
        window = visible_window(layer) if self.crop.isChecked() else (slice(None), slice(None))
        limits, result = shown_range(self._levels, settings), result_of(layer)
        inputs = [*(result.paths if result else ()), *filter(None, [layer.source.path])]

        def export(progress: Progress) -> None:
            picture = plane.picture(settings, progress)[window]
            if settings.method == "false-colour":
                picture = with_legend(picture, *limits, unit)
            write_picture(path, picture, inputs=inputs)

        self.start(export, lambda _: self.messages.status(f"Saved {path}."), layer=layer, text="Saving…")

    def closed(self) -> None:
        self._leave_layer()

    def _leave_layer(self) -> None:
        self._drop_view()
        if self._layer is not None:
            self._layer.events.data.disconnect(self._data_replaced)
            self._layer.events.visible.disconnect(self._follow_visibility)
        self._layer = self._plane = None

    def _layer_chosen(self) -> None:
        self._leave_layer()
        layer = self._layer = self.chooser.layer
        self.form.setEnabled(layer is not None)
        if layer is None:
            self.legend.hide()
            self.range_label.setText("Reconstruct a stack, or open an HDR file, to look at it here.")
            return
        layer.events.data.connect(self._data_replaced)
        layer.events.visible.connect(self._follow_visibility)
        self._measure()
        self.form.set_value(layer.metadata.get(_SETTINGS) or ToneSettings(decades=self._levels.decades))
        # Other people's layers, and raw frames, keep their look until the user asks for another.
        ours = SCENE in layer.metadata or result_of(layer) is not None
        if _SETTINGS in layer.metadata or (ours and layer.rgb):
            self._apply()
        else:
            self._describe(self.form.value())

    def _measure(self) -> None:
        layer = self._layer
        self._levels = levels_of(
            first_planes(layer.data[-1] if layer.multiscale else layer.data, rgb=layer.rgb)
        )

    def _data_replaced(self, *_: object) -> None:
        self._measure()
        if _SETTINGS in self._layer.metadata:
            self.guarded(self._apply)()

    def _reset(self) -> None:
        if self._layer is not None:
            self.form.set_value(ToneSettings(decades=self._levels.decades))
            self._apply()

    def _apply(self) -> None:
        layer, settings = self._layer, self.form.value()
        layer.metadata[_SETTINGS] = settings
        self._describe(settings)
        if layer.rgb or settings.method in ("photographic", "local"):
            self._draw()
            return
        self._drop_view()
        _, white = shown_range(self._levels, settings)
        layer.contrast_limits_range = (0.0, max(white, self._levels.high))
        layer.contrast_limits = (0.0, white)
        if settings.method == "linear":
            layer.colormap, layer.gamma = "gray", 1 / SCREEN_GAMMA
        else:
            layer.colormap = log_colormap(false_colour=settings.method == "false-colour")
            layer.gamma = gamma_for_decades(settings.decades)

    def _describe(self, settings: ToneSettings) -> None:
        method, (black, white) = settings.method, shown_range(self._levels, settings)
        self.form.show_field("decades", method in ("log", "false-colour"))
        self.form.show_field("detail", method == "local")
        self.form.show_field("saturation", self._layer.rgb and method != "false-colour")
        fixed = method in ("log", "linear", "false-colour")
        self._range_text = (
            f"Black is {black:.3g} and white is {white:.3g} {self._unit()}".strip() + "." if fixed else ""
        )
        self.range_label.setText(self._range_text)
        self.legend.setVisible(method == "false-colour")
        if method == "false-colour":
            ratio = self.devicePixelRatioF()
            strip = legend_picture(black, white, self._unit(), round(_LEGEND_WIDTH_PX * ratio))
            height, width, _ = strip.shape
            pixels = strip.tobytes()
            pixmap = QPixmap.fromImage(QImage(pixels, width, height, 3 * width, QImage.Format.Format_RGB888))
            pixmap.setDevicePixelRatio(ratio)
            self.legend.setPixmap(pixmap)

    def _unit(self) -> str:
        return result.unit if (result := result_of(self._layer)) else ""

    def _current_plane(self) -> _Plane:
        index = position_in(self.viewer, self._layer)[:-2]
        if self._plane is None or self._plane.index != index or self._plane.data is not self._layer.data:
            self._plane = _Plane(self._layer, index, self._levels)
        return self._plane

    def _follow_sliders(self) -> None:
        if self.view is not None and self._plane is not self._current_plane():
            self._draw()

    def _draw(self) -> None:
        # A dragged slider asks faster than pictures arrive: finish the one in hand, then draw the latest.
        self._draw_again = self._drawing.busy
        if not self._draw_again:
            plane, settings = self._current_plane(), self.form.value()
            self._drawing.start(
                lambda progress: plane.picture(settings, progress), self._show, layer=self._layer
            )

    def _drawing_changed(self, busy: bool) -> None:
        if not busy:
            self.range_label.setText(self._range_text)
            if self._draw_again and self._layer in self.viewer.layers:
                self._draw()

    def _show_wait(self, _: float, text: str) -> None:
        if text.startswith(("Compiling", "Finding")):
            self.range_label.setText(text)

    def _show(self, picture: np.ndarray) -> None:
        layer = self._layer
        if self.view is not None and self.view.data.ndim == picture.ndim:
            self.view.data = picture
        else:
            self._remove_view()
            self._add_view(picture)
        for name in ("scale", "translate", "units", "axis_labels"):
            if not np.array_equal(getattr(self.view, name), getattr(layer, name)[-2:]):
                setattr(self.view, name, getattr(layer, name)[-2:])

    def _add_view(self, picture: np.ndarray) -> None:
        layer, layers = self._layer, self.viewer.layers
        view = self.view = type(layer)(
            picture,
            name=f"{layer.name} view",
            rgb=picture.ndim == 3,
            contrast_limits=(0, 255),
            metadata={DERIVED: True},
            visible=layer.visible,
            units=layer.units[-2:],
        )
        turned_like(layer, view)
        # So that the status bar gives the flux whichever of the two is selected.
        view.get_value = layer.get_value
        layers.insert(layers.index(layer) + 1, view)
        layers.selection.active = layer

    def _follow_visibility(self, *_: object) -> None:
        if self.view is not None:
            self.view.visible = self._layer.visible

    def _drop_view(self) -> None:
        self._draw_again = False
        self._drawing.cancel()
        self._remove_view()

    def _remove_view(self) -> None:
        view, self.view = self.view, None
        remove_soon(self.viewer, view)

    def _forget_view(self, event: Any) -> None:
        if event.value is self.view:
            self.view = None
