"""From a layer of frames to result layers, for any kind of sensor."""

import time
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
from napari.layers import Layer

from ....display.reports import report_figures, summary
from ....model.errors import HdrSenseError
from ....model.frames import Index
from ....model.result import Result, snr_db_from_sigma
from ....model.stack import Stack
from ....model.work import Progress
from ....reconstruction.reconstruct import Reconstruction
from ....sensors import SENSORS
from ...layers import result_of, source_of, sums_of
from ...layers.brackets import selected_layers
from ...layers.flow import flow_layer
from ...layers.geometry import LayerData
from ...layers.held_results import layers_made_from
from ...layers.held_stacks import held_by
from ...layers.results import result_layers, show_result_layers
from ...layers.views import bring_into_view
from ...navigation import DISPLAY_PANEL, INSPECT_PANEL, open_panel
from ...panel import Panel
from ...timers import soon
from ...widgets.basics import Rows, heading, menu_button, row, text_label
from ...widgets.plot import Plot, show_figures
from .options import OptionsForm
from .preview import LivePreview, index_on_view
from .remedies import Remedies
from .saving import Saving
from .stack_editor import StackEditor
from .view_chooser import FRAMES, HDR, ViewChooser

_REDRAW_S = 0.5
"""The least time before each showing of a series that is still being reconstructed."""
_PURPOSE = "Merges the frames of any camera, microscope or photon counter into one linear HDR image."
_OUTDATED = "Changed since the last run. Press Run to update the result."
# A result outlives its panel, and one that is opened later must know whether the stack was edited since.
_made_from: "weakref.WeakKeyDictionary[Result, weakref.ref[Stack]]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class _Update:
    layers: list[LayerData]
    status: str
    result: Result
    first: bool
    summary: str = ""


def _updates(job: Reconstruction, index: Index, name: str, progress: Progress) -> Iterator[_Update]:
    """The series now and then, as it grows from the image at `index`, and at last the whole."""
    started, next_redraw, total = time.monotonic(), 0.0, len(job.indices)
    for shown, result in enumerate(job.growing(index, progress, after_s=_REDRAW_S), 1):
        now, done = time.monotonic(), result.report.get("images_done", total)
        if done == total:
            progress(1.0, "Preparing the display")
            with ThreadPoolExecutor(1) as beside:
                said, layers = beside.submit(summary, result), result_layers(result, name=name)
            figures, _, flagged = said.result().rpartition(". ")
            status = f"Done in {now - started:.1f} s. {flagged}"
            yield _Update(layers, status, result, shown == 1, f"{figures}.")
        elif now >= next_redraw:
            layers = result_layers(result, name=name, demosaic=False)
            yield _Update(layers, f"{done} of {total} images are done.", result, shown == 1)
            # Redrawing a long series takes a while, and should stay a small part of the work.
            next_redraw = now + max(_REDRAW_S, 10 * (time.monotonic() - now))


@cache
def _warm_up() -> None:
    """Start the compiler and load the fits' solvers: about a second that the first run would else take."""
    snr_db_from_sigma(np.ones(1), np.ones(1))
    import_module("scipy.optimize")


class ReconstructPanel(Panel):
    """The panel for the frames of any registered sensor or, with `only_kind`, of one kind."""

    only_kind: str | None = None

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, tooltip="Reconstruct the HDR image and its SNR map.")
        self._purpose = self.add(text_label(SENSORS[self.only_kind].purpose if self.only_kind else _PURPOSE))
        self.editor = self.add(StackEditor(self, self.only_kind))
        self.chooser = self.editor.chooser
        self._options_title = self.add(heading("Options"))
        self.settings_form = self.add(OptionsForm(self.kind))
        self.remedies = Remedies(self, self.editor, self.settings_form)
        self.messages.remedies_for = self.remedies.of
        self.plots: list[Plot] = []

        self.views = ViewChooser(self)
        self._view_row = Rows(("Show", self.views))
        self.preview = LivePreview(self, lambda: (self.editor.layer, self._reconstruction()))
        self.saving = Saving(self, self.editor, self.settings_form, lambda: self.result)
        self.more_button = menu_button(
            "More", "Look closer, keep these settings, or repeat this run elsewhere."
        )
        self._fill_menu()
        self.footer.addWidget(self._view_row)
        self.footer.addWidget(row(self.preview, self.more_button))
        self.save_button = self.add_button(
            "Save…",
            "Save the HDR image with its SNR map and flags.",
            self.saving.save_result,
        )

        for form in (self.editor, self.settings_form):
            form.changed.connect(self.preview.settings_changed)
            form.changed.connect(self._say_outdated)
        self.editor.layer_changed.connect(self._layer_changed)
        self.preview.toggled.connect(self._preview_toggled)
        self.jobs.busy_changed.connect(self._update_controls)
        self.listen(self.viewer.layers.events.removed, self._layer_removed)
        self._layer_changed()
        if not _warm_up.cache_info().currsize:
            soon(self, lambda: self.new_runner().start(lambda _: _warm_up(), lambda _: None))

    @property
    def kind(self) -> str:
        """The kind of sensor whose form is on view."""
        return self.editor.kind

    @property
    def result(self) -> Result | None:
        """The result of the chosen layer, while any of its layers is open."""
        source = self.editor.layer
        made = {} if source is None else layers_made_from(self.viewer, source)
        return result_of(next(iter(made.values()), None))

    def merge_selected(self) -> None:
        """Take the selected layers for a bracket, and run."""
        options = self.settings_form.value()

        def run() -> None:
            self.settings_form.set_value(options)
            self.button.click()

        self.editor.combine(selected_layers(self.viewer), then=run)

    def run(self) -> None:
        if len(selected_layers(self.viewer)) > 1:
            self.merge_selected()
            return
        stack, source = self.editor.stack(), self.editor.layer
        try:
            job, before = self._reconstruction(), held_by(source).stack
        except HdrSenseError as error:
            untimed = len(stack.exposures) > 1 and any(e.time_s is None for e in stack.exposures)
            self.messages.error(str(error), [self.remedies.fix({"fit_exposures": True})] * untimed)
            return
        self.settings_form.remember()
        self.preview.setChecked(False)
        index, name = index_on_view(self.viewer, source, job), source.name

        def show(update: _Update) -> None:
            # Only now: a run that fails in the wrong panel must not leave its sensor on the frames.
            if source is self.editor.layer and held_by(source).stack is before:
                self.editor.keep(stack)
            _made_from[update.result] = weakref.ref(stack)
            self._show(source, update)

        self.start(partial(_updates, job, index, name), show, layer=source, text="Reconstructing…")

    def closed(self) -> None:
        self.preview.remove()
        self.editor.release()

    def _fill_menu(self) -> None:
        """The panels that come next, then the ways to keep a run."""
        entries = {
            "Measure regions": self._measure_regions,
            "Inspect pixels and check the model": lambda: self._look_closer(INSPECT_PANEL),
            "Display, project or export a figure": lambda: self._look_closer(DISPLAY_PANEL),
            "Correct with darks or flats": self.remedies.use_darks,
        }
        for group in (entries, *self.saving.menu_groups()):
            self.more_button.menu().addSeparator()
            for title, action in group.items():
                self.more_button.menu().addAction(title).triggered.connect(self.guarded(action))
        self.motion_action = self.more_button.menu().addAction("Show motion")
        self.motion_action.triggered.connect(self.guarded(self._show_motion))

    def _show_motion(self) -> None:
        assert self.result is not None
        if (arrows := flow_layer(self.result, name=self.editor.layer.name)) is not None:
            if (name := arrows[1]["name"]) in self.viewer.layers:
                self.viewer.layers.remove(name)
            self.views.show_view(HDR)
            self.viewer.add_layer(Layer.create(*arrows))

    def _look_closer(self, title: str) -> Any:
        self.views.select_image()
        return open_panel(self.viewer, title)

    def _measure_regions(self) -> None:
        inspector = self._look_closer(INSPECT_PANEL)
        inspector.open_tab(inspector.regions)

    def _reconstruction(self) -> Reconstruction:
        return Reconstruction(
            self.editor.stack(), self.settings_form.value(), cache=sums_of(self.editor.layer)
        )

    def _show(self, source: Any, update: _Update) -> None:
        before = layers_made_from(self.viewer, source)
        view = self.views.value() if self.views.has_image else FRAMES
        made = show_result_layers(self.viewer, update.layers, source=source)
        self._update_controls()
        if source is self.editor.layer:
            if update.first:
                bring_into_view(self.viewer, made["flux"])
            if update.first and (view == FRAMES or not any(layer.visible for layer in before.values())):
                # A grid makes napari build its scene anew, which takes as long as merging a short series.
                self.views.show_view(HDR) if update.result.series_shape else self.views.show_first_view()
            elif made != before:
                self.views.show_view(view)
            elif update.first and self.viewer.layers.selection.active is source and not source.visible:
                self.views.select_image()
            self.editor.table.show_findings(update.result)
            self._show_plots()
            if "images_done" not in update.result.report:
                self.messages.warnings_of(update.result, update.summary)
        self.messages.status(update.status)

    def _say_outdated(self) -> None:
        own = self.result is not None and getattr(self.result.sensor, "kind", None) == self.kind
        if own and not (self.preview.isChecked() or self.messages.error_text):
            self.messages.status(_OUTDATED)

    def _layer_changed(self) -> None:
        self.settings_form.show_for(self.editor.layer, self.kind, self.result)
        if self.messages.status_text == _OUTDATED:
            self.messages.status("")
        if (result := self.result) is not None:
            self.messages.warnings_of(result)
            if result in _made_from and _made_from[result]() is not held_by(self.editor.layer).stack:
                self._say_outdated()
            else:
                self.editor.table.show_findings(result)
        self.preview.setChecked(False)
        self.views.leave_grid()
        self._update_controls()
        self._show_plots()

    def _layer_removed(self, event: Any) -> None:
        self._update_controls()
        if self.editor.layer is not None and self.result is None and result_of(event.value) is not None:
            # The frames were hidden to make room for what is now gone.
            self.views.leave_grid()
            self._show_plots()
            if source_of(self.viewer, event.value) is self.editor.layer:
                self.editor.layer.visible = True

    def _preview_toggled(self, on: bool) -> None:
        if on and self.editor.layer is not None:
            self.views.leave_grid()
        elif not on and not self.jobs.busy:
            self.messages.status("")

    def _update_controls(self, *_: object) -> None:
        has_result = self.views.list_views(self.editor.layer)
        self._view_row.setVisible(has_result)
        self.motion_action.setVisible(self.result is not None and bool(self.result.report.get("flow")))
        self.save_button.setEnabled(has_result and not self.jobs.busy)
        self.button.setEnabled(self.button.isEnabled() or not self.jobs.busy)
        self.preview.setEnabled(self.editor.layer is not None)
        self._purpose.setVisible(self.editor.layer is None)
        self._options_title.setVisible(self.editor.layer is not None)
        self.settings_form.visible = self.editor.layer is not None

    def _show_plots(self) -> None:
        figures = report_figures(self.result.report) if self.result else []
        self.plots += [self.add(Plot(self, height_px=160)) for _ in range(len(figures) - len(self.plots))]
        show_figures(self.plots, figures)
