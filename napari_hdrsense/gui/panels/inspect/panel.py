"""The dock itself: it follows the viewer, and passes on to its tabs what is being looked at."""

from typing import Any

from qtpy.QtWidgets import QTabBar

from ...layers import is_result_layer, is_stack_layer, result_of
from ...panel import Panel
from ...timers import delayed
from ...widgets.basics import Rows
from ...widgets.layer_chooser import LayerChooser
from .check import CheckTab
from .frames import FramesTab
from .maps import MapsTab
from .pixel import PixelTab
from .regions import RegionsTab
from .subject import Subject, required
from .tab import Tab
from .views import Views

_SETTLE_MS = 20
_LAYER_EVENTS = (
    "inserted",
    "removed",
    "data",
    "metadata",
    "paint",
    "visible",
    "scale",
    "translate",
    "affine",
)


class InspectPanel(Panel):
    """Look at raw frames and at a result: by frame, by pixel, by region, as maps, and against the model."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.subject: Subject | None = None
        self.views = Views(self.viewer)
        self.chooser = LayerChooser(
            self,
            lambda layer: is_stack_layer(layer) or is_result_layer(layer),
            tooltip="Frames or an HDR result. Frames are shown together with the result made from them.",
            follow=False,
        )
        self.frames, self.pixel, self.regions = FramesTab(self), PixelTab(self), RegionsTab(self)
        self.maps, self.check = MapsTab(self), CheckTab(self)
        self.tabs: list[Tab] = [self.frames, self.pixel, self.regions, self.maps, self.check]
        self.tab_bar = QTabBar()
        self.tab_bar.setUsesScrollButtons(False)
        self.tab_bar.setDrawBase(False)
        self.tab_bar.setStyleSheet("QTabBar::tab { padding: 5px 4px; min-width: 0px; }")
        for tab in self.tabs:
            self.tab_bar.setTabToolTip(self.tab_bar.addTab(tab.title), tab.tooltip)
            self.add(tab)
        # Above the scrolling body, so that they stay in sight.
        self.layout().insertWidget(0, Rows(("Layer", self.chooser)))
        self.layout().insertWidget(1, self.tab_bar)

        self.pending = delayed(self, self.guarded(self.refresh), _SETTLE_MS)
        """Runs between a change in the viewer and `refresh`, so that a burst of events costs one."""
        self._follow_selection()
        if is_result_layer(self.chooser.layer):
            self.open_tab(self.pixel)
        self.tab_bar.currentChanged.connect(self.guarded(self._switch))
        self.chooser.changed.connect(self.refresh_soon)
        self.listen(self.viewer.dims.events.point, self.refresh_soon)
        self.listen(self.viewer.layers.events, self._layer_changed)
        self.listen(self.viewer.layers.selection.events.active, self._follow_selection)
        self.guarded(self._switch)()

    @property
    def tab(self) -> Tab:
        """The tab on view."""
        return self.tabs[self.tab_bar.currentIndex()]

    def open_tab(self, tab: Tab) -> None:
        self.tab_bar.setCurrentIndex(self.tabs.index(tab))

    def run(self) -> None:
        self._take_subject()
        self.tab.run(required(self.subject))

    def closed(self) -> None:
        self.pending.stop()
        self.pixel.disconnect_pointer()
        self.subject = None

    def refresh(self) -> None:
        """Bring every tab up to date with the viewer."""
        self._take_subject()
        for tab in self.tabs:
            self.guarded(lambda tab=tab: tab.refresh(self.subject, tab is self.tab))()  # type: ignore[misc]

    def refresh_soon(self, *_: object) -> None:
        if not self.pending.isActive():
            self.pending.start()

    def _take_subject(self) -> None:
        layer, before = self.chooser.layer, self.subject
        self.subject = None if layer is None else Subject(self.viewer, layer)
        if self.subject is not None and before is not None and self.subject.key == before.key:
            self.subject = before
        else:
            self.messages.clear()

    def _switch(self) -> None:
        for tab in self.tabs:
            tab.setVisible(tab is self.tab)
        self.button.setText(self.tab.action)
        self.button.setToolTip(self.tab.tooltip)
        self.scroll_area.verticalScrollBar().setValue(0)
        self.messages.clear()
        self.refresh()

    def _follow_selection(self, *_: object) -> None:
        active = self.viewer.layers.selection.active
        if active is None or self.views.changing:
            return
        if (result := result_of(active)) is not None:
            shown = (
                layer for layer in self.viewer.layers if is_result_layer(layer) and result_of(layer) is result
            )
            active = next(shown, None)
        if active is not None and (is_stack_layer(active) or is_result_layer(active)):
            self.chooser.choose(active)

    def _layer_changed(self, event: Any) -> None:
        if event.type not in _LAYER_EVENTS:
            return
        if event.type == "removed" and (key := self.views.forget(event.value)):
            for tab in self.tabs:
                tab.view_deleted(key)
        self.regions.layer_changed(event.sources[0])
        self.refresh_soon()
